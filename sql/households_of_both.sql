-- A row is a household that is in the census, in the frame, or in both.
SELECT
    coalesce(census.household_id, frame.household_id) AS household_id,
    coalesce(census.district, frame.district) AS district,
    frame.district AS frame_district,
    coalesce(frame.stratum, census.stratum) AS stratum,
    census.area,
    coalesce(as_count(census.residents), 0) AS size,
    census.household_id IS NOT NULL AS in_census,
    frame.household_id IS NOT NULL AS in_frame,
    frame.probability
FROM census
FULL JOIN frame ON census.household_id = frame.household_id
