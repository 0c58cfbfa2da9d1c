-- No rows: the columns of a census or a frame that was not given.
SELECT
    NULL::VARCHAR AS household_id,
    NULL::VARCHAR AS district,
    NULL::VARCHAR AS stratum,
    NULL::VARCHAR AS area,
    NULL::DOUBLE AS residents,
    NULL::DOUBLE AS probability,
    NULL::DOUBLE AS sampled,
    NULL::DOUBLE AS responded,
    NULL::DOUBLE AS round
WHERE FALSE
