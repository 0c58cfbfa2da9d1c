-- A row is a frame id that the census lacks, unless leading zeros or letter case are ignored.
WITH unmatched AS MATERIALIZED (
    SELECT
        household_id::VARCHAR AS household_id,
        in_frame
    FROM households
    WHERE in_census != in_frame
)

SELECT listed.household_id AS row_key
FROM unmatched AS listed
SEMI JOIN unmatched AS counted
    ON loose_id(listed.household_id) = loose_id(counted.household_id) AND NOT counted.in_frame
WHERE listed.in_frame
