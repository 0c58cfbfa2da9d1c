"""Every other result as blocks."""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any

import polars as pl

from census_rla.base.findings import IN_SUMMARY
from census_rla.base.phrases import plural
from census_rla.base.wording import figure, percent, risk_text, signed
from census_rla.census.apportion import Apportionment
from census_rla.census.audit.check import Check
from census_rla.census.planning.plan import Plan
from census_rla.census.planning.simulate import Simulation
from census_rla.census.record.sample import Sample
from census_rla.census.record.seal import Seal
from census_rla.census.record.verify import Verification
from census_rla.census.synthetic.synthesize import Example, Synthesis
from census_rla.elections.commands import (
    ElectionAudit,
    ElectionDraw,
    ElectionResult,
    ElectionSimulation,
)
from census_rla.results import Result
from census_rla.views import cells
from census_rla.views.assertions import claim_title
from census_rla.views.blocks import Block, Grid, Heading, Paragraph, advised, paragraphs
from census_rla.views.reading import details

_LONG_LIST = 20
_FORMATS: dict[str, Callable[[Any], str]] = {
    "undercount": signed,
    "standard_error": cells.points,
    **dict.fromkeys(["share_same", "share_fewer", "share_more"], cells.share),
    **dict.fromkeys(["risk", "mean", "median", "low", "high"], risk_text),
    **dict.fromkeys(
        [
            "share",
            "surveyed_share",
            "rate",
            "confirmed",
            "runs_confirmed",
            "wrong",
            "refuted",
            "undecided",
            "cut",
            "runs_within_one",
        ],
        percent,
    ),
}
# Any other column is headed by its name.
_TITLES = {
    "nonresponse": "No reply",
    "disagreements": "Differ",
    "surveyed_share": "Share",
    "low": "10th pct.",
    "high": "90th pct.",
    "people": "Margin,\nin people",
    "estimate_seats": "Seats on the\nestimate",
    "standard_error": "Standard\nerror",
    "share_same": "Same",
    "share_fewer": "Fewer",
    "share_more": "More",
    "order": "Draw",
    "recount_votes": "Recounted",
    "recount_seats": "True seats",
}


def _section(
    title: str, table: pl.DataFrame, columns: str, most: int | None = None, **titles: str
) -> list[Block]:
    """Return a table's first ``most`` rows, leaving out any column that is absent or empty."""
    if table.is_empty():
        return []
    if most is not None and len(table) > most:
        title, table = f"{title}: the first {most} of {len(table):,}", table.head(most)
    names = [name for name in columns.split() if name in table.columns and table[name].count()]
    formats = [
        str if table[name].dtype == pl.String else _FORMATS.get(name, figure) for name in names
    ]
    rows = [
        ["" if value is None else show(value) for show, value in zip(formats, row)]
        for row in table.select(names).rows()
    ]
    titles = _TITLES | titles
    header = [titles.get(name, name.replace("_", " ").capitalize()) for name in names]
    return [
        Heading(title),
        Grid(header, rows, [i for i, show in enumerate(formats) if show is str]),
    ]


def _items(title: str, lines: Sequence[str]) -> list[Block]:
    return [Heading(title), *(Paragraph(line, "item") for line in lines)] if lines else []


def blocks_of(result: Result, *, everything: bool = False) -> list[Block]:
    """Return a result's first lines and its tables. ``everything`` keeps long lists whole."""
    return [
        *paragraphs(result.findings, *IN_SUMMARY),
        *_body(result, None if everything else _LONG_LIST),
    ]


@singledispatch
def _body(result: Result, most: int | None) -> list[Block]:
    raise TypeError(f"no view for {type(result).__name__}")


@_body.register
def _(result: Apportionment, most: int | None) -> list[Block]:
    constant = "constant" if result.districts["constant"].abs().sum() else ""
    note = (
        "To gain, to lose: the fewest people, added to or taken from that district alone, that "
        "change its seats. Blank: no number would."
    )
    columns = f"district population {constant} seats to_gain to_lose"
    if result.share_all_stand is not None:
        columns = "district seats undercount standard_error estimate_seats"
        columns += " share_same share_fewer share_more"
        note = "The last three are the shares of the draws with the same seats, fewer and more."
    return [*_section("Seats", result.districts, columns), Paragraph(note, "note")]


@_body.register
def _(result: Check, most: int | None) -> list[Block]:
    sizes = []
    for (name, files, rows, households, persons), entry in zip(
        result.tables.rows(), result.reading
    ):
        size = plural(rows, "person", "people") if persons else plural(rows, "row")
        size += "" if households is None else f", {plural(households, 'household')}"
        sizes.append(f"{name}: {size}, from {plural(files, 'file')}. {details(entry)}")
    proposed: list[Block] = [
        Heading("A proposed audit.toml"),
        Paragraph(result.proposal or "", "code"),
    ]
    columns = "district households residents surveyed share nonresponse disagreements"
    return [
        *_items("Problems", result.problems["message"].to_list()),
        *_items("What was read", sizes),
        *_section(
            "By district",
            result.districts,
            columns,
            households="Census\nhouseholds",
            residents="Census\nresidents",
            surveyed="PES\nhouseholds",
        ),
        *(proposed if result._shows_proposal else []),
    ]


@_body.register
def _(result: Synthesis, most: int | None) -> list[Block]:
    return _section(
        "Synthetic households",
        result.districts,
        "district population households surveyed",
        households="Census households",
        surveyed="PES households",
    )


@_body.register
def _(result: Example, most: int | None) -> list[Block]:
    return _items("Files", result.files)


@_body.register
def _(result: Simulation, most: int | None) -> list[Block]:
    points = result.points.rename({"share": "surveyed_share"})
    size = "surveyed_share areas" if result.points["areas"].count() else "surveyed_share households"
    return [
        *_section("Simulated risk", points, f"{size} mean median low high"),
        *_section("The chance of each outcome", points, f"{size} confirmed refuted undecided"),
        *_section("Mean districts confirmed", points, f"{size} exact within_one wrong"),
        Paragraph("Wrong: the largest share of runs that confirm any one false assertion.", "note"),
    ]


@_body.register
def _(result: Plan, most: int | None) -> list[Block]:
    strata, runs = result.strata.rename({"share": "rate"}), {"confirmed": "runs_confirmed"}
    doubtful = result.districts.filter(pl.col("confirmed") < result.assumed["power"]).rename(
        runs | {"within_one": "runs_within_one"}
    )
    doubtful = doubtful.with_columns(
        range_to_expect=pl.coalesce(
            pl.format("{} to {}", "seats_low", "seats_high"), pl.format("{} or more", "seats_low")
        )
    )
    drivers = result.assertions.rename(runs)
    units = "Areas" if strata["areas"].count() else "Households"
    return [
        *_section(
            "The sample",
            strata,
            "stratum listed areas households rate",
            listed=f"{units}\nin the frame",
            areas="Areas\nto draw",
            households="Households\nto visit",
        ),
        *_section(
            "The assertions that drive the size",
            drivers,
            "name people runs_confirmed",
            name=claim_title(result.settings["tolerance"], result._in_pairs),
        ),
        *_section(
            "Districts that stay open",
            doubtful,
            "district seats range_to_expect runs_confirmed runs_within_one",
        ),
        *_caps(result.caps),
        *_district_tests(result.district_tests),
    ]


def _district_tests(tests: pl.DataFrame) -> list[Block]:
    mark = pl.when("chosen").then(pl.lit(" (chosen)")).otherwise(pl.lit(""))
    return _section(
        "What each district test confirms on this sample",
        tests.with_columns(pl.col("district_test") + mark),
        "district_test confirmed exact within_one",
        confirmed="Runs\nconfirmed",
        exact="Districts\nexact",
        within_one="Within\none seat",
    )


def _caps(caps: pl.DataFrame) -> list[Block]:
    if caps.is_empty():
        return []
    named = caps.with_columns(cap=pl.Series([cells.cap(row) for row in caps.to_dicts()]))
    note = (
        "A narrower cap confirms more, but about counts that are further from the PES's own. Cut "
        "is the share of sampled areas that it changes. Choose the cap before the fieldwork."
    )
    return [
        *_section(
            f"What each area cap buys, with {plural(caps['areas'][0], 'area')}",
            named,
            "cap confirmed refuted exact within_one cut areas_needed",
            confirmed="Runs\nconfirmed",
            refuted="Runs\nrefuted",
            exact="Districts\nexact",
            within_one="Within\none seat",
            areas_needed="Areas for\nthe power",
        ),
        Paragraph(note, "note"),
    ]


@_body.register
def _(result: Sample, most: int | None) -> list[Block]:
    note = Paragraph(f"The seed's SHA-256 is {result.seed_sha256}", "note")
    units = f"{result._unit.capitalize()}s"
    titles = {"listed": f"{units} in the frame", "drawn": f"{units} drawn"}
    return [*_section("The sample", result.strata, "stratum listed drawn", None, **titles), note]


@_body.register
def _(result: Seal, most: int | None) -> list[Block]:
    digests = result.seals[-1]["inputs"].items()
    return [Paragraph(f"The SHA-256 of the {name} is {digest}", "note") for name, digest in digests]


@_body.register
def _(result: Verification, most: int | None) -> list[Block]:
    shown = result.differences[:most]
    blocks: list[Block] = [Paragraph(line, "item") for line in shown]
    if rest := len(result.differences) - len(shown):
        blocks.append(advised(f"There are {rest:,} more.", "--json lists them."))
    return blocks


def _outcome(result: ElectionResult) -> list[Block]:
    parties = result.parties.sort("votes", descending=True, maintain_order=True)
    return _section("Outcome", parties, "party votes seats recount_votes recount_seats")


def _claims(result: ElectionResult, most: int | None) -> list[Block]:
    keys = [-pl.col(name) for name in ("risk", "ballots") if name in result.assertions]
    titles = {"name": "assertion", "margin": "margin_in_ballots", "ballots": "mean_ballots"}
    table = result.assertions.sort(*keys, "margin", maintain_order=True).rename(
        titles, strict=False
    )
    columns = "assertion margin_in_ballots mean_ballots risk"
    return _section("Assertions, weakest first", table, columns, most and most // 2)


@_body.register
def _(result: ElectionResult, most: int | None) -> list[Block]:
    return _outcome(result) + _claims(result, most)


@_body.register
def _(result: ElectionSimulation, most: int | None) -> list[Block]:
    tests = result.tests.rename({"ballots": "mean_ballots", "confirmed": "runs_confirmed"})
    return _section("Tests", tests, "test mean_ballots runs_confirmed") + _claims(result, most)


@_body.register
def _(result: ElectionDraw, most: int | None) -> list[Block]:
    if blocks := _section("To fetch", result.fetch, "order batch label ballots", _LONG_LIST):
        blocks.append(
            advised("", "--out FILE.csv writes them all, as a sheet for the hand counts.")
        )
    if isinstance(result, ElectionAudit):
        blocks += (_outcome(result) if result.full_recount else []) + _claims(result, most)
    return [
        *blocks,
        Heading("Assumptions"),
        *paragraphs(result.findings, "assumption", tone="item"),
    ]
