-- A row is the census' people who have the same traits, in areas of the frame that are alike.
-- The traits are whichever columns are bound; a table that reaches the limit is refused.
SELECT
    places.place,
    subject.* EXCLUDE (area, people, imputed),  -- noqa: AM04,RF02
    sum(subject.people) AS people,
    coalesce(sum(subject.imputed), 0) AS imputed
FROM subject
INNER JOIN places ON subject.area = places.area
GROUP BY ALL
LIMIT $most  -- noqa: AM09
