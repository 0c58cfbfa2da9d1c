-- A row is a table row whose key is among the wanted ones, an empty key included.
-- The columns are those of whichever table is bound.
SELECT subject.*  -- noqa: AM04
FROM subject
SEMI JOIN wanted ON subject.row_key IS NOT DISTINCT FROM wanted.row_key
