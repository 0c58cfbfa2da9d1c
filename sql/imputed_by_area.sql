-- A row is an area in which the census has imputed people.
SELECT
    area::VARCHAR AS area,
    sum(imputed) AS imputed
FROM subject
WHERE imputed > 0
GROUP BY ALL
