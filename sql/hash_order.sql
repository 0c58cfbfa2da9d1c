-- A row is the number of one id, in the order of SHA-256 over the prefix and the id.
SELECT number
FROM subject
ORDER BY unhex(sha256($prefix || id))
