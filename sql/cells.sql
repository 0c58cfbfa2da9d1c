-- A row is a group of alike households. Probabilities within 0.4% of each other share a row and
-- take the least of them, which can only raise the risk.
SELECT
    district,
    frame_district,
    stratum,
    size,
    in_census,
    in_frame,
    min(probability) AS probability,
    sum(try_cast(probability AS DECIMAL(18, 15)))::DOUBLE AS expected,
    count(*) AS households
FROM households
GROUP BY
    district, frame_district, stratum, size, in_census, in_frame,
    CASE WHEN probability > 0 THEN floor(256 * ln(probability)) END
