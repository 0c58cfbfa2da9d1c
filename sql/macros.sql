-- No rows: the functions that turn a file's columns into checked ones.
-- noqa: disable=CP05
-- (sqlfluff takes a macro's parameters for type names.)

-- An id or a name without its padding. The first branch spares plain ASCII the slow path.
CREATE MACRO clean_text(x) AS (
    CASE
        WHEN x >= '!' AND strlen(x) = length(x) AND NOT suffix(x, ' ') AND NOT contains(x, chr(9))
            THEN x
        ELSE nullif(nfc_normalize(regexp_replace(x, '^[\s\pZ\pC]+|[\s\pZ\pC]+$', '', 'g')), '')
    END
);

CREATE MACRO if_clean(x) AS (CASE WHEN x = clean_text(x) THEN x END);

-- An id stored as a floating-point number; empty unless it is whole and small enough to be exact.
CREATE MACRO whole_text(x, exact_below) AS (
    CASE WHEN x = trunc(x) AND abs(x) < exact_below THEN x::HUGEINT::VARCHAR END
);

-- The same for a name that may have a fraction, as batch 3.1 has.
CREATE MACRO number_text(x, exact_below) AS (
    CASE
        WHEN x = trunc(x) THEN whole_text(x, exact_below)
        WHEN isfinite(x) THEN rtrim(x::VARCHAR, '0')
    END
);

-- One part of a composite key, escaped so that the parts stay apart once joined by a plus sign.
CREATE MACRO key_part(x) AS (replace(replace(x, '%', '%25'), '+', '%2B'));

CREATE MACRO join_parts(x, y) AS (x || '+' || y);

CREATE MACRO unless_missing(x, codes) AS (CASE WHEN NOT list_contains(codes, x) THEN x END);

-- A valid count, and empty for anything else.
CREATE MACRO as_count(x) AS (CASE WHEN x = trunc(x) AND x BETWEEN 0 AND 1e16 THEN x::BIGINT END);

-- An id as a careless cast would see it.
CREATE MACRO loose_id(x) AS (regexp_replace(lower(x), '(^|\+)0+([0-9])', '\1\2', 'g'));

-- What a summary keeps of an id, a probability and a size: all that their schemas check.
CREATE MACRO if_present(x) AS (CASE WHEN x IS NOT NULL THEN 'present' END);

CREATE MACRO rounded_outward(x) AS (sign(x) * ceil(abs(x)) + 0 * x);

CREATE MACRO sign_only(x) AS (sign(x) + 0 * x);

-- A sum of fractions that does not depend on the order of the rows.
CREATE MACRO exact_sum(x) AS (sum(try_cast(x AS DECIMAL(18, 9)))::DOUBLE);
