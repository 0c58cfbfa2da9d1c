-- A row is a district of a table of areas: its largest figure, where that stands, and their sum.
SELECT
    district,
    max(figure) AS largest,
    arg_max(position, figure) AS position,
    sum(figure) AS total,
    count(*) FILTER (WHERE figure > 0) AS areas
FROM subject
WHERE isfinite(figure)
GROUP BY district
ORDER BY district
