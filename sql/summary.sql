-- A row is a distinct combination of a table's checked values, with the rows that have it.
-- The columns are those of whichever table is bound; one that reaches the limit is refused.
SELECT
    subject.*,  -- noqa: AM04
    count(*) AS row_count
FROM subject
GROUP BY ALL
LIMIT $most  -- noqa: AM09
