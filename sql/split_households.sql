-- The one row counts the households whose people come in more than one file.
WITH files AS (
    SELECT count(DISTINCT position // $stride) AS file_count
    FROM subject
    WHERE household_id IS NOT NULL
    GROUP BY household_id
)

SELECT count(*) AS households
FROM files
WHERE file_count > 1
