"""A census report as blocks: the overview, and the review of one district."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from census_rla.base.errors import plural
from census_rla.base.names import find
from census_rla.base.wording import figure, risk_text, seats_text
from census_rla.census.audit.report import Report
from census_rla.core.draws import sha256
from census_rla.views.blocks import Block, Grid, Heading, Paragraph, opening

WEAKEST = 8
_WIDEST_SIZES = 11
ESTIMATE_NOTE = (
    "The net undercount is the share of the estimated population that the census lacks, so a "
    "negative one is an overcount. It is adjusted for non-response. Seats are those that the "
    "estimate would give. Intervals rest on a normal approximation, and carry no guarantee."
)
MARGIN_NOTE = (
    "Margin: how far the seat that is held leads the next one, in the seat rule's own units."
)
Row = dict[str, Any]


def seat_range(row: Row) -> str:
    """Write a district's seat range."""
    low, high = row["seats_low"], row["seats_high"]
    return "n/a" if low is None else f"{low}" if low == high else f"{low}-{high}"


def signed(share: float | None) -> str:
    """Write a share as a percentage with its sign."""
    return "n/a" if share is None else f"{100 * share + 0:+.2f}%"


def people(count: float | None) -> str:
    """Write an estimate in whole people."""
    return "n/a" if count is None else f"{round(count):,}"


def interval(coverage: Row) -> str:
    """Write an undercount's interval, or why there is none."""
    if coverage["low"] is None:
        return str(
            coverage.get("note")
            or (
                "counted in full"
                if coverage["standard_error"] == 0 and "note" in coverage
                else "n/a"
            )
        )
    return f"{signed(coverage['low'])} to {signed(coverage['high'])}"


def seed_text(report: Report) -> str:
    """Say where the seed came from. A committed seed is secret, and shows as its hash."""
    seed, source = report.settings["seed"], report.settings["seed_source"]
    if source == "commitment":
        return f"The seed is the committed one, and is secret. Its SHA-256 is {sha256(seed)}"
    if not report._design.sequential:
        return "This design's test needs no seed."
    if source == "sample":
        return (
            "The seed is the SHA-256 of the sorted ids of the first round, so nobody chose "
            f"it: {seed}"
        )
    return f"The seed was given with --seed or in audit.toml: {seed}"


def weakest_first(assertions: pl.DataFrame, most: int | None = None) -> pl.DataFrame:
    """Order assertions by risk, or where there is none by their approximate p-value."""
    keys = [pl.col("risk"), pl.col("estimate").struct.field("approximate_p"), -pl.col("margin")]
    risks = assertions["risk"].drop_nulls()
    if most is not None and len(risks) > most:  # there may be millions
        assertions = assertions.filter(pl.col("risk") >= risks.top_k(most).min())
    order = pl.arg_sort_by(keys, descending=True, nulls_last=True, maintain_order=True)
    return assertions[assertions.select(order).to_series()[:most]]


def assertion_grid(assertions: pl.DataFrame) -> Grid:
    """Return assertions as a table."""
    rows = [
        (
            row["name"],
            figure(row["margin"]),
            risk_text(row["risk"]),
            figure(row["cushion"]),
            "n/a" if (p := row["estimate"]["approximate_p"]) is None else risk_text(max(p, 1e-9)),
        )
        for row in assertions.iter_rows(named=True)
    ]
    return Grid(("No seat moves from → to", "Margin", "Risk", "Cushion", "Approximate p"), rows)


def survey_text(report: Report) -> str:
    """Describe the households of census, frame and sample."""
    count, settings = report.households, report.settings
    text = f"{settings['seats']:,} seats by {settings['method']}; {settings['design']} design."
    if count["census"] is not None:
        text += f" The census has {plural(count['census'], 'household')}."
    if report._design.by_area:
        text += f" The PES sampled {plural(int(report.districts['areas'].sum()), 'area')}."
    if count["surveyed"] is not None:
        who = "It" if report._design.by_area else "The PES"
        text += (
            f" {who} surveyed {plural(count['surveyed'], 'household')}, of which "
            f"{count['nonresponse']:,} did not respond."
        )
    if count["outside_frame"] or count["frame_only"]:
        text += (
            f" {count['outside_frame']:,} census households are outside the frame, and "
            f"{count['frame_only']:,} frame households are not in the census."
        )
    return text


def _district_blocks(report: Report) -> list[Block]:
    named = report.assertions.filter(pl.col("name").is_in(report.districts["weakest"].implode()))
    rivals = {name: pair for name, *pair in named.select("name", "donor", "recipient").rows()}

    def cells(row: Row) -> list[str]:
        donor, recipient = rivals.get(row["weakest"], ("", ""))
        weakest = f"to {recipient}" if donor == row["district"] else f"from {donor}"
        mark = "" if row["status"] in ("confirmed", "no_guarantee") else "*"
        seats = [row["district"], f"{row['population']:,}", f"{row['seats']}", seat_range(row)]
        sample = [
            f"{row['areas' if report._design.by_area else 'surveyed']:,}",
            f"{row['disagreements']:,}",
        ]
        return [*seats, *sample, mark + risk_text(row["risk"]), weakest if row["risk"] else ""]

    header = [
        "District",
        "Population",
        "Seats",
        "Range",
        "Areas" if report._design.by_area else "Sample",
        "Differ",
        "Risk",
    ]
    rows = [cells(row) for row in report.districts.to_dicts()]
    cut = ", once both are cut to gmax" if report.settings["over_gmax"] == "cap" else ""
    note = (
        f"{'* Not confirmed. ' if report.risk and not report.confirmed else ''}Differ: sampled "
        f"{report._design.unit}s where PES and census disagree{cut}. Use --district NAME for a "
        "diagnosis."
    )
    return [
        Heading("Districts"),
        Grid([*header, "Weakest: a seat"], rows, (0, 7)),
        Paragraph(note, "note"),
    ]


def _estimate_blocks(report: Report) -> list[Block]:
    named = [*report.districts.select("district", "coverage").rows(), ("All", report.coverage)]
    rows = [
        (
            name,
            people(c["population"]),
            signed(c["undercount"]),
            interval(c),
            figure(c["seats"]) if "seats" in c else "",
        )
        for name, c in named
    ]
    blocks: list[Block] = [
        Heading("Coverage (approximate, no guarantee)"),
        Grid(("District", "Estimate", "Undercount", "95% interval", "Seats"), rows),
        Paragraph(ESTIMATE_NOTE, "note"),
    ]
    if report.coverage["omissions"] is not None:
        blocks.insert(2, Paragraph(f"In all, {_components(report.coverage)}"))
    return blocks


def _components(coverage: Row) -> str:
    return (
        f"the census omits about {people(coverage['omissions'])} people, and has about "
        f"{people(coverage['erroneous'])} erroneous records."
    )


def overview(report: Report, *, all_assertions: bool) -> list[Block]:
    """Return the whole report."""
    blocks = opening(report.summary) + _district_blocks(report)
    shown, title = (
        weakest_first(report.assertions, None if all_assertions else WEAKEST),
        "Assertions",
    )
    if len(shown) < len(report.assertions):
        title = f"Weakest {WEAKEST} of {len(report.assertions):,} assertions (--all-assertions)"
    if len(shown):
        blocks += [Heading(title), assertion_grid(shown), Paragraph(MARGIN_NOTE, "note")]
    return blocks + _estimate_blocks(report) + _footing(report)


def _footing(report: Report) -> list[Block]:
    return [
        Heading("Assumptions"),
        Paragraph(survey_text(report)),
        *(Paragraph(line, "item") for line in report.assumptions),
        Paragraph(seed_text(report)),
    ]


def reviews(report: Report, names: Sequence[str]) -> list[Block]:
    """Return the verdict, and the review of each named district."""
    known = report.districts["district"].to_list()
    blocks = opening(report.summary)
    for number in dict.fromkeys(find(str(name), known, "--district") for name in names):
        row = report.districts.row(number, named=True)
        blocks += [Heading(row["district"]), *review(report, row, report.assertions, most=None)]
    return blocks + _footing(report)


def _sample_text(row: Row) -> str:
    parts = []
    if row["surveyed"] is not None:
        listed = "" if row["households"] is None else f", of {row['households']:,} in the census"
        parts = [
            f"{plural(row['surveyed'], 'household')} surveyed{listed}",
            f"{row['nonresponse']:,} did not respond",
        ]
    differ = f"{row['disagreements']:,} disagree with the census"
    if row["areas"] is not None:
        differ = (
            f"{row['disagreements']:,} of {plural(row['areas'], 'sampled area')} have another "
            "total than in the census"
        )
    return f"{'; '.join([*parts, differ])}."


def review(report: Report, row: Row, assertions: pl.DataFrame, most: int | None) -> list[Block]:
    """Return all that the report says of one district, with its ``most`` weakest assertions."""
    name, estimate = row["district"], row["coverage"]
    constant = f", plus a constant of {figure(row['constant'])}" if row["constant"] else ""
    gain = "No change in its population alone would gain it a seat."
    if row["to_gain"]:
        gain = (
            f"With {plural(row['to_gain'], 'more person', 'more people')} it would gain a seat "
            f"from {row['gain_from']}."
        )
    loss = "It cannot lose a seat by its population alone."
    if row["to_lose"]:
        loss = f"With {row['to_lose']:,} fewer it would lose one to {row['lose_to']}."
    facts = [
        f"{seats_text(row['seats']).capitalize()}; range {seat_range(row)}; risk "
        f"{risk_text(row['risk'])}.",
        f"Population {row['population']:,}{constant}. {gain} {loss}",
        _sample_text(row),
        f"Approximate net undercount: {signed(estimate['undercount'])} "
        f"({'' if estimate['low'] is None else '95% interval '}{interval(estimate)}).",
    ]
    if estimate["omissions"] is not None:
        facts.append(_components(estimate).capitalize())
    if row["cushion"]:
        facts.insert(
            1, f"Cushion: it stays confirmed with up to {row['cushion']:,} more people miscounted."
        )
    own = weakest_first(
        assertions.filter((pl.col("donor") == name) | (pl.col("recipient") == name))
    )
    tone = {"confirmed": "good", "no_guarantee": "plain"}.get(row["status"], "bad")
    return [
        Paragraph(row["diagnosis"], tone),
        *(Paragraph(fact, "item") for fact in facts),
        *_size_blocks(report, name),
        *([assertion_grid(own if most is None else own.head(most))] if len(own) else []),
    ]


def _size_blocks(report: Report, name: str) -> list[Block]:
    if report._design.by_area:
        return [
            Paragraph(
                "Households are not linked under this design, so there is no table of sizes.",
                "note",
            )
        ]
    counts: dict[tuple[int, int | None], int] = {}
    for _, census, pes, households in report.sizes.filter(pl.col("district") == name).rows():
        key = min(census, _WIDEST_SIZES), None if pes is None else min(pes, _WIDEST_SIZES)
        counts[key] = counts.get(key, 0) + households
    least = report.settings["min_cell"]
    hidden = f" A blank is none, fewer than {least}, or hidden to protect another cell."
    if not counts:
        return [Paragraph("There are no household sizes to show.", "note")]

    def label(size: int | None) -> str:
        return "No reply" if size is None else f"{size}{'+' if size == _WIDEST_SIZES else ''}"

    columns = sorted({pes for _, pes in counts}, key=lambda size: (size is None, size))
    rows = [
        (
            label(census),
            *(f"{counts[census, pes]:,}" if (census, pes) in counts else "" for pes in columns),
        )
        for census in sorted({census for census, _ in counts})
    ]
    return [
        Paragraph(
            "Sampled households by census size (down) and PES size "
            f"(across).{hidden if least > 1 else ''}",
            "note",
        ),
        Grid(("Size", *map(label, columns)), rows),
    ]
