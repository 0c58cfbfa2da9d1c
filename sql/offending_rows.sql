-- A row is a table row whose key is among the wanted ones, an empty key included.
SELECT subject.*
FROM subject
SEMI JOIN wanted ON subject.row_key IS NOT DISTINCT FROM wanted.row_key
