"""What the field returns: outcomes, segments and imputed probabilities."""

import numpy as np
import polars as pl
import pytest
from helpers import codes, refused, says, values, warns
from offices import CENSUS, FRAME, TEST, own_list, reference_office, visited

import census_rla
from census_rla.api.given import Given
from census_rla.api.requests import report_request
from census_rla.census.audit.loading import load
from census_rla.census.sample.designs import design_for
from census_rla.options import ReportOptions

LIST = own_list(20)
PES = visited(LIST)
FIRST = LIST["area"][0]
SPARE = FRAME.join(LIST, on="area", how="anti")["area"][0]


def report(sampled=LIST, pes=PES, **options):
    given = {"census": CENSUS, "areas": FRAME} | TEST | options
    return census_rla.report(sampled=sampled, pes=pes, **given)


def risks(found):
    return [*found.assertions["risk"], found.refutation["risk"]]


def marked(label, count=1):
    return LIST.with_columns(outcome=pl.when(pl.int_range(pl.len()) < count).then(pl.lit(label)))


def figures(**options):
    request = report_request(Given(ReportOptions, options))
    loaded, design = load(request), design_for(request.settings)
    census = design.census(loaded.population)
    rows = design.observe(census, loaded.population, loaded.survey, None, []).ledger.rows
    return dict(rows.drop_nulls("seen")["unit", "seen"].rows())


@pytest.mark.parametrize("label", ["Unreached", "inaccessible", "REFUSED", "Replaced"])
@pytest.mark.one_in(4)
def test_an_unreached_area_is_the_worst_or_its_census_count(label):
    worst = report(marked(label), PES[1:], unreached="worst")
    assert risks(worst) == risks(report(pes=PES[1:]))
    assert says(worst, "areas-unreached", count=1, of=80, districts=[])
    assert "areas-absent" not in codes(worst)
    kept = report(marked(label), PES[1:], unreached="census")
    as_census = pl.concat([CENSUS.filter(area=FIRST), PES[1:]], how="vertical_relaxed")
    assert risks(kept) == pytest.approx(risks(report(pes=as_census)))
    assert kept.risk < worst.risk


def test_under_the_median_centre_it_is_raised_with_the_rest():
    options = {"unreached": "census", "cap_centre": "median"}
    exact = CENSUS.join(LIST, on="area", how="semi")[10:]
    plain = report(marked("refused", 10), exact, **options)
    raised = exact.with_columns(pl.col("residents") / 0.7)
    found = report(marked("refused", 10), raised, **options)
    assert (found.level["open"], found.risk) == ([0.3], pytest.approx(plain.risk))
    assert says(found, "areas-unreached", districts=["North"])
    assert found.coverage["undercount"] == pytest.approx(0.3, abs=0.002)


def test_a_count_of_every_area_that_could_be_reached_is_not_exact():
    everything = FRAME.select(
        "area", outcome=pl.when(pl.col("area") == FIRST).then(pl.lit("refused"))
    )
    found = report(everything, visited(FRAME).filter(pl.col("area") != FIRST), unreached="census")
    assert not values(found, "about-areas")["complete"]


def test_only_a_written_outcome_makes_an_area_unreached():
    blank = report(marked("completed"), PES[1:], unreached="census")
    assert risks(blank) == risks(report(pes=PES[1:]))
    assert says(blank, "areas-absent", count=1)
    with refused("blank-outcome-coded"):
        report(unreached="census", codes=["outcome.unreached=blank"])


def test_an_empty_area_is_a_total_of_0():
    nought = PES.with_columns(pl.col("residents") * (pl.col("area") != FIRST))
    assert risks(report(marked("Vacant"), PES[1:], unreached="worst")) == risks(report(pes=nought))


def test_a_replacement_enters_no_risk_and_no_estimate():
    listed = pl.concat(
        [marked("replaced"), pl.DataFrame({"area": [SPARE], "outcome": "Substitute"})],
        how="diagonal",
    )
    wild = pl.concat(
        [PES[1:], visited(pl.DataFrame({"area": [SPARE]})).with_columns(residents=9e3)]
    )
    found, without = (
        report(listed, wild, unreached="census"),
        report(listed[:-1], PES[1:], unreached="census"),
    )
    assert (risks(found), found.coverage) == (risks(without), without.coverage)
    (account,) = (one for one in found.reading if one["table"] == "pes")
    assert (account["rows"], account["skipped"]) == (79, {"replacement": 1})


def test_without_its_flag_the_column_is_named_and_not_read():
    found = report(marked("no outcome at all"))
    assert risks(found) == risks(report())
    assert says(found, "column-needs-flag", role="outcome", flag="--unreached")


def test_codes_give_other_outcomes():
    coded = LIST.with_columns(result=1 + (pl.col("area") == FIRST))
    options = {"unreached": "census", "column": {"outcome": "result"}}
    with refused("status-without-meaning", group="outcome", count=80):
        report(coded, PES[1:], **options)
    found = report(coded, PES[1:], **options, codes=["outcome.completed=1", "outcome.unreached=2"])
    assert says(found, "areas-unreached", count=1)


@pytest.mark.parametrize(
    ("code", "sampled", "pes", "options"),
    [
        ("unreached-has-rows", marked("refused"), PES, {}),
        ("empty-has-rows", marked("empty"), PES, {}),
        ("round-mostly-unreached", marked("refused", 41), PES[41:], {}),
        ("replacements-were-drawn", marked("replacement", 3), PES, {}),
        (
            "subsample-differs",
            LIST.with_columns(subsample=0.5),
            PES,
            {"areas": FRAME.with_columns(subsample=1)},
        ),
        ("setting-needs-areas", None, PES, {"design": "stratified", "area_cap": None}),
        ("probabilities-need-matching", LIST, PES, {"unresolved": "probability"}),
    ],
)
@pytest.mark.one_in(2)
def test_refusals(code, sampled, pes, options):
    with refused(code) as caught:
        report(sampled, pes, unreached="census", **options)
    assert "880" not in str(caught.value)


def test_segments_on_the_list_mean_what_they_do_in_the_frame():
    share = pl.when(pl.col("area") % 3 == 0).then(1 / 3)
    pes = PES.with_columns(pl.col("residents") * share.fill_null(1))
    found = report(LIST.with_columns(subsample=share), pes)
    assert risks(found) == pytest.approx(risks(report()))
    assert risks(found) == risks(report(pes=pes, areas=FRAME.with_columns(subsample=share)))


def test_weights_for_non_interviews_are_no_accusation():
    adjusted = PES.join(LIST, on="area").with_columns(weight=1.1 / pl.col("probability"))
    assert not warns(report(pes=adjusted.drop("probability")), "weights-unlike-rates")


def matched(**changes):
    """Return the audit of the manual's example, in the first of two areas."""

    def people(*groups, names):
        rows = pl.DataFrame(
            [row for count, *row in groups for _ in range(count)],
            names,
            orient="row",
            infer_schema_length=None,
        )
        return rows.with_columns(area=1)

    p_sample = people(
        (150, "non-mover", "matched", None),
        (12, "non-mover", "unmatched", changes.get("unmatched")),
        (8, "non-mover", "unresolved", changes.get("unresolved", 0.5)),
        (7, "out-mover", "matched", 1.0),
        (3, "out-mover", "unmatched", None),
        (14, "in-mover", changes.get("in_mover"), None),
        names=["mover_status", "match_status", "match_probability"],
    )
    e_sample = people(
        (180, "correct", None),
        (6, "erroneous", 0.0),
        (10, "unresolved", changes.get("record", 0.9)),
        names=["enumeration_status", "correct_probability"],
    )
    census = pl.DataFrame(
        {"area": [1, 2], "district": ["A", "B"], "residents": [200, 90], "imputed": [4, 0]}
    )
    tables = {"census": census, "pes": p_sample, "e_sample": e_sample}
    return TEST | tables | {"selection": "srs", "yardstick": "dual-system", "movers": "c"}


def test_the_worked_example():
    options = matched(in_mover="unresolved") | {"unresolved": "probability"}
    assert figures(**options) == {"1": pytest.approx(190 * 185 / 164.8 - 1)}
    assert round(figures(**options)["1"], 2) == 212.29
    assert says(
        census_rla.report(**options), "cases-unresolved", imputed=True, unresolved_matches=8
    )
    assert figures(**matched(unresolved=7.0)) == figures(**matched())


@pytest.mark.parametrize(
    ("code", "changes", "count"),
    [
        ("probability-blank", {"unresolved": None}, 8),
        ("probability-blank", {"record": None}, 10),
        ("probability-contradicts-status", {"unmatched": 0.4}, 12),
        ("value-above-range", {"record": 90.0}, 10),
        ("value-below-range", {"unresolved": -1.0}, 8),
    ],
)
@pytest.mark.one_in(2)
def test_probabilities_that_are_refused(code, changes, count):
    with refused(code, count=count):
        census_rla.report(**matched(**changes), unresolved="probability")


def test_check_proposes_the_flags():
    tables = {name: matched()[name] for name in ("census", "pes", "e_sample")}
    text = census_rla.check(
        **tables, sampled=pl.DataFrame({"area": [1], "outcome": "Completed"})
    ).proposal
    assert 'unreached = "census"' in text
    assert 'unresolved = "probability"' in text


@pytest.mark.slow
def test_an_offices_files_as_they_are():
    options = reference_office() | {"unresolved": "probability"}
    folder = options["census"].parent
    expected = pl.read_csv(folder / "figures.csv", schema_overrides={"area": pl.String})
    assert len(expected) == 396
    assert figures(**options) == pytest.approx(dict(expected.rows()), abs=1e-6)
    found = census_rla.report(**options)
    assert np.sum(found.districts["status"].to_numpy() == "confirmed") >= 2
    assert (found.next_round["aim"], found.warnings) == ("refute", ())
