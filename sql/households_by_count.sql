-- A row is as in households_from_persons.sql, where people have only an id and a place, and each
-- place has one spelling.
SELECT
    household_id,
    district,
    count(*)::DOUBLE AS residents,
    area,
    stratum,
    min(position) AS position
FROM subject
WHERE household_id IS NOT NULL
GROUP BY ALL
