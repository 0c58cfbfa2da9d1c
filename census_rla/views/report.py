"""A census report as blocks: the answer on two screens, and then the details."""

from dataclasses import replace
from typing import NamedTuple

import polars as pl

from census_rla.base.findings import Finding, of_kind
from census_rla.base.phrases import plural
from census_rla.base.wording import seats_text, signed
from census_rla.census.audit.report import Report
from census_rla.core.sampling.draws import sha256
from census_rla.views import cells
from census_rla.views.assertions import (
    WEAKEST,
    assertion_grid,
    claim_title,
    margin_note,
    p_note,
    side_grid,
    terms_note,
    weakest_first,
)
from census_rla.views.blocks import Block, Grid, Heading, Paragraph, advised, grid, paragraphs
from census_rla.views.coverage import estimates

_MOST_LISTED = 60
_FEW_WEAKEST = 5
# Where over this share of the sampled units differ from the census, their number tells nothing.
_NEARLY_ALL = 0.8
# The notes that explain the outcome, and those that advise. Any other narrows the guarantee.
READING = ("what-confirmed-means", "what-unconfirmed-means", "districts-confirmed")
ADVICE = (
    "next-round-refuting",
    "next-round-projected",
    "next-round-likely",
    "assertions-out-of-reach",
    "no-round-refutes",
    "rounds-need-commitment",
    "median-centre-suits",
    "column-needs-flag",
)


def overview(report: Report, *, details: bool = False, all_assertions: bool = False) -> list[Block]:
    """Return the report for a terminal or a sheet."""
    parts = opening(report)
    most = None if all_assertions else WEAKEST if details else _FEW_WEAKEST
    deciding = sides(report, most)
    blocks = [
        *parts.outcome,
        *parts.groups,
        *parts.scope,
        *seats(report),
        *parts.undercount[1:],
        *sensitivity(report),
        *deciding,
        *(assertions(report, most) if details or all_assertions or not deciding else []),
        *next_steps(report, by_stratum=details),
    ]
    if not details:
        return [*blocks, advised("", "For more, add --details, or --district NAME.")]
    rest = meaning, refuted_pairs, sample, estimates, footing
    return blocks + [block for part in rest for block in part(report)]


class Opening(NamedTuple):
    """The outcome, the three groups, the undercount, and what the guarantee is about."""

    outcome: list[Block]
    groups: list[Block]
    undercount: list[Block]
    scope: list[Block]


def opening(report: Report) -> Opening:
    """Return the parts that every view has."""
    first = [finding.kind for finding in report.findings].index("outline")
    *groups, undercount = of_kind(report.findings, "outline")
    later = [one for one in report.findings[first:] if one.code not in (*READING, *ADVICE)]
    scope = paragraphs(later, "verdict", "note")
    title = "What the guarantee is about" if report.risk is not None else "What the figures rest on"
    return Opening(
        paragraphs(report.findings[:first], "good", "bad", "verdict"),
        [Heading("The districts"), *paragraphs(groups, "outline", tone="item")],
        [Heading("The national undercount"), Paragraph(undercount.text)],
        [Heading(title), *scope] if scope else [],
    )


def _notes(title: str, findings: list[Finding]) -> list[Block]:
    return [Heading(title), *paragraphs(findings, "note", tone="item")] if findings else []


def meaning(report: Report) -> list[Block]:
    """Return how to read the outcome."""
    return _notes("What this shows", [one for one in report.findings if one.code in READING])


def next_steps(report: Report, *, by_stratum: bool = True) -> list[Block]:
    """Return the advice."""
    found = [one for one in report.findings if one.code in ADVICE]
    if not by_stratum:
        found = [Finding(one.code, **one.values | {"where": []}) for one in found]
    return _notes("What to do next", found)


def seats(report: Report) -> list[Block]:
    """Return the one table of districts."""
    shown = ["district", "seats", "seats_low", "seats_high", "fixed", "risk"]
    rows = report.districts.select(*shown, pl.col("coverage").struct.field("undercount")).to_dicts()
    tolerance = report.settings["tolerance"]
    columns = {
        "District": [row["district"] for row in rows],
        "Seats": [cells.whole(row["seats"]) for row in rows],
        "Range": [cells.seat_range(row) for row in rows],
        "Risk": ["" if row["fixed"] else cells.risk(row["risk"]) for row in rows],
        "Result": labels(report),
        "Undercount": [signed(row["undercount"]) for row in rows],
    }
    note = (
        "Range: the seats that a full PES could give, for each district on its own. A high risk is "
        "a lack of evidence, and not the chance that the seats are wrong."
    )
    title = f"Seats by district{f', to within {seats_text(tolerance)}' if tolerance else ''}"
    notes = [] if report.risk is None else [Paragraph(note, "note")]
    return [Heading(title), grid(columns, "Result"), *notes]


def labels(report: Report) -> list[str]:
    """Return each district's result in a few words."""
    claims = report.refutation["claims"] if report.refutation else []
    refuted = {claim[side] for claim in claims for side in ("donor", "recipient")}
    rows = report.districts["district", "group", "status"].to_dicts()
    tolerance, context = report.settings["tolerance"], report._context
    return [
        cells.status(
            row, tolerance, refuted, context.in_pairs, context.settling.get(row["district"])
        )
        for row in rows
    ]


def refuted_pairs(report: Report) -> list[Block]:
    """Return the claims that are refuted on their own."""
    claims = report.refutation["claims"] if report.refutation else []
    columns = {
        claim_title(0, report._context.in_pairs): [claim["name"] for claim in claims],
        "Risk of the\nrefutation": [cells.risk(claim["risk"]) for claim in claims],
    }
    note = (
        "A full PES would put the second district's next seat ahead of the first one's last. "
        "So at least one of the two has other seats; a third district may be the other to move."
    )
    if not report._context.in_pairs:
        note = "A full PES would give each of these districts other seats."
    return [Heading("Refuted assertions"), grid(columns), Paragraph(note, "note")] if claims else []


def sensitivity(report: Report) -> list[Block]:
    """Return the outcome under each area cap, if that was asked for."""
    rows = report.sensitivity.to_dicts()
    columns = {
        "Area cap": list(map(cells.cap, rows)),
        "Around": [row["centre"].capitalize() for row in rows],
        "Outcome": [row["outcome"].capitalize() for row in rows],
        "Districts\nexact": [cells.whole(row["exact"]) for row in rows],
        "Within\none seat": [cells.whole(row["within_one"]) for row in rows],
        "Sampled\nareas cut": [cells.whole(row["cut"]) for row in rows],
    }
    note = (
        "This table is a description. Only a cap that was fixed before anyone saw the PES carries "
        "the guarantee; picking one from here voids it."
    )
    blocks: list[Block] = [Heading("Under other area caps"), grid(columns, "Around", "Outcome")]
    return [*blocks, Paragraph(note, "note")] if rows else []


def differences_tell(report: Report) -> bool:
    """Whether it is worth saying how many sampled units differ from the census."""
    sampled = report.districts["areas" if report._context.design.unit == "area" else "surveyed"]
    return int(report.districts["disagreements"].sum()) <= _NEARLY_ALL * int(sampled.sum())


def sample(report: Report) -> list[Block]:
    """Return each district's population and sample."""
    table, unit = report.districts, report._context.design.unit
    columns = {
        "District": table["district"].to_list(),
        "Population": list(map(cells.whole, table["population"])),
    }
    notes = ["Population: the census' residents of households, in the frame or outside it."]
    if table["constant"].abs().sum():
        ruled = map(cells.ruled, table["population", "constant"].to_dicts())
        columns["With the\nconstant"] = list(ruled)
        notes.append("With the constant: the population that the seat rule used.")
    units, sampled = f"{unit.capitalize()}s", table["areas" if unit == "area" else "surveyed"]
    columns[f"{units}\nsampled"] = list(map(cells.whole, sampled))
    if differences_tell(report):
        columns[f"{units}\nthat differ"] = list(map(cells.whole, table["disagreements"]))
        notes.append(f"{units} differ where PES and census give other counts.")
    return [Heading("Population and sample"), grid(columns), Paragraph(" ".join(notes), "note")]


def weakest(report: Report, most: int = WEAKEST) -> Grid:
    """Return the weakest assertions: by risk, or where there is none by margin."""
    if report.risk is None:
        shown = report.assertions.sort("people", maintain_order=True).head(most)
    else:
        shown = weakest_first(report.assertions, most)
    return assertion_grid(report, shown)


def sides(report: Report, most: int | None = WEAKEST) -> list[Block]:
    """Return the ``most`` weakest claims of the joint test, or all of them."""
    table = side_grid(report.sides)
    shown = replace(table, rows=table.rows[:most])
    note = (
        "These decide the audit. A cell is a population over a divisor, and the highest cells win. "
        "A seat moves only if enough of the rivals' cells cross the district's own."
    )
    title = "Each district against all its rivals"
    if len(shown.rows) < len(table.rows):
        title += f": the {len(shown.rows)} weakest of {len(table.rows):,}"
    return [Heading(title), shown, Paragraph(note, "note")] if table.rows else []


def open_assertions(report: Report) -> list[Block]:
    """Return what is not confirmed as a list, where it cannot be shown as a matrix of pairs."""
    open_ = report.assertions.filter(pl.col("risk") > report.settings["risk_limit"])
    if report._context.in_pairs or len(open_) <= WEAKEST:
        return []
    shown = weakest_first(open_, _MOST_LISTED)
    more = f": the first {len(shown)} of {len(open_):,}" if len(shown) < len(open_) else ""
    return [Heading(f"Assertions that are not confirmed{more}"), assertion_grid(report, shown)]


def assertions(report: Report, most: int | None) -> list[Block]:
    """Return the ``most`` weakest assertions, or all of them with their p-values."""
    count = len(report.assertions)
    if not count:
        return []
    if most is None:
        table = assertion_grid(report, weakest_first(report.assertions), with_p=True)
        note = Paragraph(f"{margin_note(report)} {p_note(report)}", "note")
    elif most < WEAKEST:
        table = weakest(report, most)
        note = Paragraph(terms_note(table), "note")
    else:
        table = weakest(report, most)
        note = advised(margin_note(report), "Use --all-assertions for the full list.")
    title = "Assertions"
    if len(table.rows) < count:
        title = f"The {len(table.rows)} weakest of {count:,} assertions"
    return [Heading(title), table, note]


def footing(report: Report) -> list[Block]:
    """Return the survey's size, the assumptions and the seed."""
    house, settings = plural(int(report.districts["seats"].sum()), "seat"), report.settings
    return [
        Heading("Assumptions"),
        Paragraph(
            f"{house} by {settings['method']}; {settings['design']} design. {survey_text(report)}"
        ),
        *paragraphs(report.findings, "assumption", tone="item"),
        Paragraph(seed_text(report)),
    ]


def survey_text(report: Report) -> str:
    """Describe the households of census, frame and sample."""
    count, text = report.households, ""
    if count["census"] is not None:
        text += f" The census has {plural(count['census'], 'household')}."
    if report._context.design.unit == "area":
        text += f" The PES sampled {plural(int(report.districts['areas'].sum()), 'area')}."
    if count["surveyed"] is not None:
        who = "It" if report._context.design.unit == "area" else "The PES"
        silent = f", of which {count['nonresponse']:,} did not respond"
        text += (
            f" {who} surveyed {plural(count['surveyed'], 'household')}"
            f"{silent if report._context.shows_nonresponse else ''}."
        )
    if count["outside_frame"] or count["frame_only"]:
        text += (
            f" {count['outside_frame']:,} census households are outside the frame, and "
            f"{count['frame_only']:,} frame households are not in the census."
        )
    return text.strip()


def seed_text(report: Report) -> str:
    """Say where the seed came from. A committed seed is secret, and shows as its hash."""
    seed, source = report.settings["seed"], report.settings["seed_source"]
    if source == "commitment":
        return f"The seed is the committed one, and is secret. Its SHA-256 is {sha256(seed)}"
    if seed is None or not report._context.design.test.seeded:
        return "This design's test needs no seed."
    if source == "sample":
        return (
            "The seed is the SHA-256 of the sorted ids of the first round, so nobody chose "
            f"it: {seed}"
        )
    return f"The seed was given in the settings: {seed}"
