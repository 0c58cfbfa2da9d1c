import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import codes, refused, shared, values, warns

from census_rla import elections

LIST = {"seats": 10, "threshold": 0.05}
PARTIES = ["Oak", "Elm", "Ash", "Yew"]


def knesset(number):
    tables = {name: shared("knesset", f"k{number}_{name}.csv") for name in ("batches", "parties")}
    return tables | {"seats": 120, "threshold": 0.0325}


def single(**votes):
    return pl.DataFrame(
        {"batch": [1], "invalid": [50], **{name: [count] for name, count in votes.items()}}
    )


@pytest.fixture(scope="module")
def batches():
    rng = np.random.default_rng(1)
    counts = rng.multinomial(rng.integers(20, 90, 120), [0.47, 0.31, 0.19, 0.02, 0.01])
    table = pl.DataFrame(counts, schema=[*PARTIES, "invalid"])
    return table.with_columns(batch=pl.format("Box {}", pl.int_range(120)))


@pytest.mark.parametrize("number", range(21, 26))
@pytest.mark.one_in(5)
def test_official_knesset_seats(number):
    options = knesset(number)
    official = pl.read_csv(options["parties"])
    found = elections.results(**options | {"parties": official.drop("seats")}).parties
    assert dict(found.select("party", "seats").rows()) == dict(
        official.select("party", "seats").rows()
    )


@pytest.mark.parametrize(
    ("number", "claim", "margin", "batchcomp", "alpha_batch"),
    [
        (21, "New Right is below the threshold", 1454, 2_500_000, None),
        (22, "Likud + Yemina → Yahadut Hatora + Shas", 48, 4_465_090, 4_465_139),
        (22, "Kahol Lavan → Yisrael Beytenu", 2997, 1_513_454, 4_367_793),
        (23, "Avoda + Kahol Lavan → Likud + Yemina", 3043, 1_593_006, 4_556_963),
        (24, "Meretz → Avoda", 368, 3_782_124, 4_435_111),
        (24, "Meshutefet → Likud + Tziyonut Detit", 2567, 1_410_184, 4_424_102),
    ],
)
@pytest.mark.one_in(11)
def test_the_papers_table(number, claim, margin, batchcomp, alpha_batch):
    found = elections.simulate(**knesset(number), only=claim, runs=50)
    assert found.assertions["margin"].to_list() == [margin]
    assert found.ballots == pytest.approx(batchcomp, rel=0.02)
    assert alpha_batch is None or found.tests["ballots"][1] == pytest.approx(alpha_batch, rel=0.03)
    assert len(values(found, "assertions-not-enough")["kept"]) == 1


def test_a_party_exactly_on_the_threshold_is_in():
    rule = {"seats": 120, "threshold": 0.0325}
    assert elections.results(batches=single(A=387, B=13), **rule).parties["seats"].to_list() == [
        117,
        3,
    ]
    assert elections.results(batches=single(A=388, B=12), **rule).parties["seats"].to_list() == [
        120,
        0,
    ]


def test_an_alliance_needs_both_partners_above_the_threshold():
    votes, parties = (
        single(A=52, B=36, C=12),
        pl.DataFrame({"party": ["A", "B", "C"], "partner": [None, "C", "B"]}),
    )

    def seats(threshold):
        return elections.results(batches=votes, parties=parties, seats=6, threshold=threshold)

    assert seats(0.1).parties["seats"].to_list() == [3, 3, 0]  # 48/3 beats 52/4; then 36/3 ties 12
    assert seats(0.1).ties == ("B", "C")
    assert seats(0.13).parties["seats"].to_list() == [4, 2, 0]


def test_plurality_and_supermajority():
    found = elections.results(batches=single(A=50, B=31, C=20), contest="plurality", seats=2)
    assert found.assertions.select("name", "margin").rows() == [("A beats C", 15), ("B beats C", 6)]
    for yes, seats, margins in ((70, [1, 0], [4]), (60, [0, 0], [7, 27])):
        found = elections.results(
            batches=single(Yes=yes, No=100 - yes), contest="supermajority", threshold="2/3"
        )
        assert (found.parties["seats"].to_list(), found.assertions["margin"].to_list()) == (
            seats,
            margins,
        )


def paper_loop(test, reported, counted, order, delta):
    """The paper's algorithms for "Oak beats Elm", with its missing factor n restored."""

    def a(row):
        return (row["Oak"] + (sum(row.values()) - row["Oak"] - row["Elm"]) / 2) / sum(row.values())

    n = sum(sum(row.values()) for row in reported.values())
    mean = sum(a(row) * sum(row.values()) for row in reported.values()) / n
    m, w = mean - 0.5, max(map(a, reported.values()))
    eta_0, u = (
        (0.5 + m / (2 * (w - m)), 0.5 + (m + delta) / (2 * (w - m)))
        if test == "batchcomp"
        else (mean, 1)
    )
    t = best = 1
    mu, eta, seen, left = 0.5, eta_0, 0, n
    for name in order:
        value = a(counted[name])
        if test == "batchcomp":
            value = 0.5 + (m + value - a(reported[name])) / (2 * (w - m))
        t *= value / mu * (eta - mu) / (u - mu) + (u - eta) / (u - mu) if delta else value / mu
        best, size = max(best, t), sum(counted[name].values())
        seen, left = seen + size * value, left - size
        mu = (n / 2 - seen) / left
        eta = max(mu + 1e-12, eta_0 if test == "batchcomp" else (n * mean - seen) / left)
        u = max(u, eta + 1e-12)
    return 1 / best


@pytest.mark.parametrize(
    ("test", "delta"),
    [("batchcomp", 1e-10), ("batchcomp", 0.3), ("batchcomp", 0), ("alpha-batch", 1), ("alpha", 1)],
)
@pytest.mark.one_in(2)
def test_agrees_with_the_papers_loop(batches, test, delta):
    options = {
        "batches": batches,
        "contest": "plurality",
        "only": "Oak beats Elm",
        "test": test,
        "delta": delta,
        "seed": 7,
    }
    order = elections.draw(**options, size=700 if test == "alpha" else 25).fetch["batch"]
    if test == "alpha":
        kinds = np.random.default_rng(2).choice(5, 700, p=[0.43, 0.35, 0.19, 0.02, 0.01])
        recount = pl.DataFrame(
            np.eye(5, dtype=int)[kinds], schema=[*PARTIES, "invalid"]
        ).with_columns(batch=order)
    else:
        moved = pl.int_range(pl.len()) % 3
        recount = batches.filter(pl.col("batch").is_in(order.implode())).with_columns(
            pl.col("Oak") - moved, pl.col("Elm") + moved
        )
    rows = [{row.pop("batch"): row for row in table.to_dicts()} for table in (batches, recount)]
    expected = paper_loop(test, *rows, order, delta)
    assert expected < 1
    assert elections.audit(**options, recount=recount).risk == pytest.approx(expected, rel=1e-6)


def test_an_audit_in_rounds(cli, batches):
    batches.write_csv("batches.csv")
    flags = ["--batches", "batches.csv", "--seats", 10, "--threshold", 0.05, "--seed", "dice"]
    drawn = cli("election", "draw", *flags, "--out", "sheet.csv", "--json").json
    order = [row["batch"] for row in drawn["fetch"]]
    assert (
        order
        == elections.draw(batches=batches.reverse(), **LIST, seed="dice").fetch["batch"].to_list()
    )
    assert cli("election", "draw", *flags, "--out", "sheet.csv").code == 2

    def audit(names, *more):
        counts = batches.filter(pl.col("batch").is_in(names))
        pl.read_csv("sheet.csv").select("batch").join(counts, on="batch", how="left").write_csv(
            "recount.csv"
        )
        return cli("election", "audit", *flags, "--recount", "recount.csv", *more)

    assert audit([], "--json").json["fetch"] == drawn["fetch"]
    gapped = audit(order[:5] + order[6:], "--json").json
    assert (gapped["used"], gapped["gap"], gapped["confirmed"]) == (5, order[5], False)
    assert [row["batch"] for row in gapped["fetch"]] == [order[5]]
    assert gapped["risk"] == audit(order[:5], "--json").json["risk"]
    levels = [(finding["code"], finding["level"]) for finding in gapped["findings"]]
    assert levels[:2] == [("election-not-yet-confirmed", "verdict"), ("gap-in-draws", "verdict")]
    assert f"batch {order[5]} has no count" in audit(order[:5] + order[6:]).text
    assert audit(order[:-1], "--fail-above", 0.05).code == 1
    assert audit(order).out.startswith(f"CONFIRMED after {drawn['expected']} batches")


def test_odd_batches_in_a_recount(batches):
    options = {"batches": batches, **LIST, "seed": 1}
    first = elections.draw(**options, size=20).fetch["batch"]
    counts = batches.filter(pl.col("batch").is_in(first.implode()))
    short = elections.audit(
        **options, recount=counts.with_columns(pl.col("Oak") - 1), missing_ballots="invalid"
    )
    padded = elections.audit(
        **options, recount=counts.with_columns(pl.col("Oak") - 1, pl.col("invalid") + 1)
    )
    assert short.assertions.equals(padded.assertions)
    missing = values(short, "ballots-missing")
    assert (missing["count"], missing["policy"]) == (20, "invalid")
    with refused("recount-draws-not-known", names=sorted(first + "a")):
        elections.audit(**options, recount=counts.with_columns(batch=pl.col("batch") + "a"))
    for recount, expected in (
        (pl.concat([counts, counts[0]]), refused("name-repeated", column="batch")),
        (counts.drop("Yew"), refused("recount-parties-differ", names=["Yew"])),
    ):
        with expected:
            elections.audit(**options, recount=recount)


def test_a_full_recount_gives_the_true_outcome(batches):
    swapped = batches.rename({"Oak": "Elm", "Elm": "Oak"})
    found = elections.audit(batches=batches, **LIST, seed=1, recount=swapped)
    assert (found.full_recount, found.risk) == (True, 1)
    assert found.parties["recount_seats"].to_list() == [3, 5, 2, 0]
    assert codes(found)[:2] == ["election-not-confirmed", "recount-gives-other-seats"]
    assert elections.audit(batches=batches, **LIST, seed=1, recount=batches).risk == 0


def test_weaker_guarantees_are_stated(batches):
    full = elections.results(batches=batches, **LIST)
    assert codes(full)[-1] == "assertions-cover-outcome"
    skipped = elections.results(batches=batches, **LIST, skip=["elm->oak", "threshold"])
    assert len(skipped.assertions) == len(full.assertions) - 5
    relaxed = elections.results(batches=batches, **LIST, relax="Elm → Oak")
    elm, oak = batches["Elm"].sum(), batches["Oak"].sum()
    assert relaxed.assertions.filter(name="Elm → Oak")["margin"][0] == math.ceil(
        (elm / 2 - oak / 7) / (1 / 2 + 1 / 7)
    )
    assert len(values(skipped, "assertions-not-enough")["left_out"]) == 5
    assert values(relaxed, "assertions-not-enough")["relaxed"] == ["Elm → Oak"]
    tolerant = elections.results(batches=batches, **LIST, tolerance=1)
    assert values(tolerant, "assertions-allow-tolerance") == {"tolerance": 1}
    for result in (skipped, relaxed, tolerant):
        assert result.summary[-1] == result.guarantee
        assert result.findings[-1].level == "verdict"


def test_bad_settings(batches):
    official = pl.DataFrame({"party": PARTIES, "seats": [6, 2, 2, 0]})
    wrong = ["Oak 5 against 6 (-1)", "Elm 3 against 2 (+1)"]
    for options, expected in (
        ({"parties": official}, refused("official-party-seats-differ", differences=wrong)),
        ({"threshold": 3.25}, refused("threshold-not-share")),
        ({"only": "Pine"}, refused("assertion-not-matched", name="only", text="Pine")),
    ):
        with expected:
            elections.results(**{"batches": batches, **LIST} | options)


def test_bad_tables(batches):
    total = batches.drop("batch").sum().with_columns(batch=pl.lit("Country"))
    for options, expected in (
        ({"batches": pl.concat([batches, total])}, refused("row-is-total")),
        (
            {"batches": batches.with_columns(cast=pl.sum_horizontal(PARTIES))},
            refused("columns-not-parties", kinds={"total": ["cast"]}),
        ),
        (
            {"parties": pl.DataFrame({"party": PARTIES, "partner": ["Elm", "Ash", None, None]})},
            refused("partners-impossible"),
        ),
        (
            {"parties": pl.DataFrame({"party": ["Oaks"]})},
            refused("party-not-in-batches", party="Oaks", known=tuple(PARTIES)),
        ),
    ):
        with expected:
            elections.results(**{"batches": batches, **LIST} | options)
    found = elections.results(batches=batches.with_columns(town=pl.lit("x")), **LIST)
    assert warns(found, "text-columns-ignored", names=["town"])


def test_a_party_may_be_named_like_a_total(batches):
    renamed = batches.rename({"Elm": "Ensemble"})
    assert elections.results(batches=renamed, **LIST).parties["seats"].to_list() == [5, 3, 2, 0]


def test_simulation_with_misreading(cli, batches):
    batches.write_csv("b.csv")
    command = [
        "election",
        "simulate",
        "--batches",
        "b.csv",
        "--seats",
        10,
        "--threshold",
        0.05,
        "--compare",
        "alpha",
    ]
    accurate = cli(*command, "--json").json
    misread = cli(*command, "--misread", 0.15, "--json", "--out", "plot.png").json
    assert (
        accurate["ballots"]
        == max(row["ballots"] for row in accurate["assertions"])
        < misread["ballots"]
    )
    assert (accurate["other_outcome"], accurate["confirmed"]) == (0, 1)
    assert misread["other_outcome"] > 0
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
