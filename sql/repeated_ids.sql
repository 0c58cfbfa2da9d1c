-- A row is an id that occurs more than once. Only ids whose hash repeats are compared.
SELECT
    subject.row_key,
    count(*) AS row_count
FROM subject
WHERE hash(subject.row_key) IN (SELECT wanted.id_hash FROM wanted)
GROUP BY subject.row_key
HAVING count(*) > 1 AND subject.row_key IS NOT NULL
