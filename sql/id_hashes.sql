-- A row is the 64-bit hash of one id. Equal ids have equal hashes.
SELECT hash(row_key) AS id_hash
FROM subject
WHERE row_key IS NOT NULL
