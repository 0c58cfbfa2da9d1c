-- A row is a distinct combination of a table's checked values, with the rows that have it.
SELECT
    subject.*,
    count(*) AS row_count
FROM subject
GROUP BY ALL
LIMIT $most
