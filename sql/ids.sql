-- A row is one id.
SELECT row_key
FROM subject
WHERE row_key IS NOT NULL
