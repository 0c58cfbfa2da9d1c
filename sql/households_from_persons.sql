-- A row is a household, made from its people. One that is split over places comes out twice.
SELECT
    subject.household_id,
    min(subject.district) AS district,
    count(*)::DOUBLE AS residents,
    -- A residents column beside person rows must bear their number out.
    coalesce(
        count(*) NOT IN (max(subject.residents), sum(subject.residents)), TRUE
    ) AS contradicted,
    subject.area,
    min(subject.stratum) AS stratum,
    subject.round,
    min(subject.weight) AS weight,
    -- One person without a match result leaves the household without one.
    CASE WHEN count(subject.matched) = count(*) THEN exact_sum(subject.matched) END AS matched,
    exact_sum(subject.erroneous) AS erroneous,
    sum(subject.imputed) AS imputed,
    min(subject.position) AS position
FROM subject
LEFT JOIN spellings AS districts ON subject.district = districts.spelling
LEFT JOIN spellings AS strata ON subject.stratum = strata.spelling
WHERE subject.household_id IS NOT NULL
GROUP BY subject.household_id, districts.folded, strata.folded, subject.area, subject.round
