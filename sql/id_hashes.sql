-- A row is the 64-bit hash of one id, or of an empty one. Equal ids have equal hashes.
SELECT hash(row_key) AS id_hash
FROM subject
