-- A row is an area, from a census that counts each of its groups of people in a row of its own.
SELECT
    area,
    district,
    stratum,
    sum(residents) AS residents,
    sum(imputed) AS imputed,
    min(position) AS position,
    min(unreadable) AS unreadable
FROM subject
GROUP BY ALL
