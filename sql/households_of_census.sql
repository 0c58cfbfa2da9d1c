-- A row is a household, where the census is its own frame.
SELECT
    household_id,
    district,
    NULL::VARCHAR AS frame_district,
    stratum,
    area,
    residents AS size,
    TRUE AS in_census,
    TRUE AS in_frame,
    NULL::DOUBLE AS probability
FROM census
