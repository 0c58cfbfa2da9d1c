-- A row is the first 64 bits of SHA-256 over the prefix and one id, in the order of the ids.
SELECT ('0x' || left(sha256($prefix || id), 16))::UBIGINT AS head
FROM subject
