"""The review of one district."""

from collections.abc import Sequence

import polars as pl

from census_rla.base.findings import Finding
from census_rla.base.names import find
from census_rla.base.phrases import listing, plural
from census_rla.base.wording import extent, ordinal, risk_text, seats_text, signed
from census_rla.census.audit.report import Report
from census_rla.views import cells
from census_rla.views.assertions import assertion_grid, margin_note, p_note, weakest_first
from census_rla.views.blocks import Block, Grid, Heading, Paragraph
from census_rla.views.cells import Row
from census_rla.views.report import differences_tell, footing, labels, meaning, next_steps, opening

_WIDEST_SIZES = 11


def reviews(report: Report, names: Sequence[str], *, details: bool = False) -> list[Block]:
    """Return each named district's result and review, and then what holds for all districts."""
    known, results = report.districts["district"].to_list(), labels(report)
    blocks: list[Block] = []
    for number in dict.fromkeys(find(str(name), known, "--district") for name in names):
        row = report.districts.row(number, named=True)
        result = results[number][0].lower() + results[number][1:]
        answer = f"{row['district']} is {result}. {_seat_text(row, report.settings['tolerance'])}"
        blocks += [
            *[Paragraph("")] * bool(blocks),
            Paragraph(answer, {"confirmed": "good", "fixed": "plain"}.get(row["group"], "bad")),
            *review(report, row, report.assertions, None, _people_facts(report, row)),
        ]
    parts = opening(report)
    blocks += [Paragraph(f"{margin_note(report)} {p_note(report)}", "note")]
    blocks += [Heading("All districts"), *parts.outcome, *parts.scope]
    return [*blocks, *next_steps(report), *meaning(report), *footing(report)] if details else blocks


def review(
    report: Report, row: Row, assertions: pl.DataFrame, most: int | None, more: Sequence[str] = ()
) -> list[Block]:
    """Return what no table says of a district, ``more`` facts, and its weakest assertions."""
    name, tolerance = row["district"], report.settings["tolerance"]
    named = (pl.col("donor") == name) | (pl.col("recipient") == name)
    own = weakest_first(assertions.filter(named | pl.col("name").eq_missing(row["weakest"])), most)
    size = report._context.settling.get(name)
    facts = [
        *([f"The whole sample that would settle it: {size}."] if size else []),
        *_margin_facts(row, tolerance),
        *_evidence_facts(row, report.settings["risk_limit"], report._context.in_pairs),
        *map(_rival_fact, report.sides.filter(district=name).to_dicts()),
        *more,
    ]
    # The result says as much.
    plain = Finding("district-confirmed", tolerance=tolerance).text, Finding("district-fixed").text
    return [
        *[Paragraph(row["diagnosis"])] * (row["diagnosis"] not in plain),
        *(Paragraph(fact, "item") for fact in facts),
        *(_size_blocks(report, name) if row["areas"] is None else []),
        *([assertion_grid(report, own, with_p=True)] if len(own) else []),
    ]


def _seat_text(row: Row, tolerance: int) -> str:
    seats = seats_text(row["seats"]).capitalize()
    if row["fixed"] or row["risk"] is None:
        return f"{seats}."
    claim = f'. For the claim "{extent(tolerance)}", the risk is' if tolerance else "; risk"
    return f"{seats}; range {cells.seat_range(row)}{claim} {risk_text(row['risk'])}."


def _margin_facts(row: Row, tolerance: int) -> list[str]:
    if row["fixed"]:
        return []
    gain = "No change in its population alone would gain it a seat."
    if row["to_gain"]:
        more = plural(row["to_gain"], "more person", "more people")
        gained = f"a seat from {row['gain_from']}" if row["gain_from"] else "at least one seat"
        gain = f"With {more} in the census it would gain {gained}."
    loss = "It cannot lose a seat by its population alone."
    if row["to_lose"]:
        lost = f"one to {row['lose_to']}" if row["lose_to"] else "at least one"
        loss = f"With {row['to_lose']:,} fewer it would lose {lost}."
    facts = [f"{gain} {loss}"]
    if row["cushion"]:
        facts.append(
            f"Cushion: it stays confirmed {extent(tolerance)} with up to {row['cushion']:,} more "
            "people miscounted."
        )
    return facts


def _evidence_facts(row: Row, limit: float, in_pairs: bool) -> list[str]:
    risk = row["refutation_risk"]
    if risk is None or row["fixed"] or (row["group"] == "confirmed" and risk > limit):
        return []
    return [
        f"Evidence that it{' or a rival' * in_pairs} has other seats: risk {risk_text(risk)} "
        f"({'enough' if risk <= limit else 'not enough'})."
    ]


def _rival_fact(side: Row) -> str:
    cells_ = f"{plural(side['crossings'], 'cell')} of its rivals"
    passes = "passes" if side["crossings"] == 1 else "pass"
    change = f"It loses its {ordinal(side['seat'])} seat only if {cells_} {passes} it"
    if not side["keeps"]:
        change = f"It gains its {ordinal(side['seat'])} seat only if it passes {cells_}"
    risk = "" if side["risk"] is None else f" (risk {risk_text(side['risk'])})"
    return f"{change}{risk}. Closest: {listing(side['rivals'])}."


def _people_facts(report: Report, row: Row) -> list[str]:
    """Return what the page has in its tables: the population, the sample and the undercount."""
    constant = f" With its constant, the seat rule used {cells.ruled(row)}."
    facts = [f"Population {row['population']:,}.{constant if row['constant'] else ''}"]
    differ = f"; {row['disagreements']:,} with another count than the census"
    differ *= differences_tell(report)
    if row["areas"] is not None:
        facts.append(f"Areas: {row['areas']:,} sampled{differ}.")
    if row["surveyed"] is not None:
        listed = "" if row["households"] is None else f", of {row['households']:,} in the census"
        silent = f"; {row['nonresponse']:,} did not respond" * report._context.shows_nonresponse
        linked = differ if row["areas"] is None else ""
        facts.append(f"Households: {row['surveyed']:,} surveyed{listed}{silent}{linked}.")
    return facts + _coverage_facts(row["coverage"], row["population"])


def _coverage_facts(coverage: Row, population: int) -> list[str]:
    fact = (
        f"Approximate net undercount: {signed(coverage['undercount'])} "
        f"({'' if coverage['low'] is None else '95% interval '}{cells.interval(coverage)})."
    )
    people = cells.balance(coverage)
    if people["census"] is not None:
        fact += f" Estimated population {people['estimated']:,}"
        against = f", against the census' {people['census']:,} in the frame."
        fact += "." if people["census"] == population else against
    return list(filter(None, [fact, cells.components(coverage)]))


def _size_blocks(report: Report, name: str) -> list[Block]:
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
