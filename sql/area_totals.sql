-- A row is an area's part of the census within one district and stratum, sizes cut to gmax.
SELECT
    area,
    district,
    stratum,
    count(*) AS households,
    coalesce(sum(least(size, $gmax)), 0)::BIGINT AS residents
FROM households
WHERE in_census AND in_frame
GROUP BY area, district, stratum
