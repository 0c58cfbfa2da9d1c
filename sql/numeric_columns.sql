-- The one row says, for each column, whether any of its values is a number.
SELECT coalesce(bool_or(NOT isnan(COLUMNS(*))), FALSE) AS "\0"  -- noqa: RF05, RF06, CP03
FROM subject
