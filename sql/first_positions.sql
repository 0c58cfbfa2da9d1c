-- The one row gives the number of offending rows, and where the first few stand.
SELECT
    count(*) AS row_count,
    min(position, 5) AS positions
FROM offending
