-- No rows: the frame's columns, for an audit without a frame table.
SELECT
    NULL::VARCHAR AS household_id,
    NULL::VARCHAR AS district,
    NULL::VARCHAR AS stratum,
    NULL::DOUBLE AS probability,
    NULL::DOUBLE AS sampled,
    NULL::DOUBLE AS responded,
    NULL::DOUBLE AS round
WHERE FALSE
