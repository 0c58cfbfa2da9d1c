"""The review of one district."""

from collections.abc import Sequence

import polars as pl

from census_rla.base.names import find
from census_rla.base.phrases import listing, plural
from census_rla.base.wording import about, extent, ordinal, risk_text, seats_text, signed
from census_rla.census.audit.report import Report
from census_rla.views import cells
from census_rla.views.assertions import assertion_grid, margin_note, p_note, weakest_first
from census_rla.views.blocks import Block, Grid, Heading, Paragraph
from census_rla.views.cells import Row
from census_rla.views.report import footing, meaning, opening

_WIDEST_SIZES = 11


def reviews(report: Report, names: Sequence[str]) -> list[Block]:
    """Return the verdict, and the review of each named district."""
    outcome, _, _, scope = opening(report)
    known, blocks = report.districts["district"].to_list(), [*outcome, *scope[1:]]
    for number in dict.fromkeys(find(str(name), known, "--district") for name in names):
        row = report.districts.row(number, named=True)
        blocks += [Heading(row["district"]), *review(report, row, report.assertions, most=None)]
    note = Paragraph(f"{margin_note(report)} {p_note(report)}", "note")
    return [*blocks, note, *meaning(report), *footing(report)]


def review(report: Report, row: Row, assertions: pl.DataFrame, most: int | None) -> list[Block]:
    """Return all that the report says of one district, with its ``most`` weakest assertions."""
    name, tolerance = row["district"], report.settings["tolerance"]
    named = (pl.col("donor") == name) | (pl.col("recipient") == name)
    own = weakest_first(assertions.filter(named | pl.col("name").eq_missing(row["weakest"])), most)
    tone = {"confirmed": "good", "no_guarantee": "plain"}.get(row["status"], "bad")
    facts = [
        *_seat_facts(row, tolerance),
        *_settling_facts(row, report._context.design.unit),
        *_evidence_facts(row, report.settings["risk_limit"], report._context.in_pairs),
        *map(_rival_fact, report.sides.filter(district=name).to_dicts()),
        *_sample_facts(report, row),
        *_coverage_facts(row["coverage"]),
    ]
    return [
        Paragraph(row["diagnosis"], "plain" if row["fixed"] else tone),
        *(Paragraph(fact, "item") for fact in facts),
        *(_size_blocks(report, name) if row["areas"] is None else []),
        *([assertion_grid(report, own, with_p=True)] if len(own) else []),
    ]


def _seat_facts(row: Row, tolerance: int) -> list[str]:
    seats = seats_text(row["seats"]).capitalize()
    constant = f" With its constant, the seat rule used {cells.ruled(row)}."
    population = f"Population {row['population']:,}.{constant if row['constant'] else ''}"
    if row["fixed"]:
        return [f"{seats}. {population}"]
    if row["risk"] is not None:
        claim = f'. For the claim "{extent(tolerance)}", the risk is' if tolerance else "; risk"
        seats += f"; range {cells.seat_range(row)}{claim} {risk_text(row['risk'])}"
    gain = "No change in its population alone would gain it a seat."
    if row["to_gain"]:
        gain = f"With {plural(row['to_gain'], 'more person', 'more people')} it would gain " + (
            f"a seat from {row['gain_from']}." if row["gain_from"] else "at least one seat."
        )
    loss = "It cannot lose a seat by its population alone."
    if row["to_lose"]:
        lost = f"one to {row['lose_to']}" if row["lose_to"] else "at least one"
        loss = f"With {row['to_lose']:,} fewer it would lose {lost}."
    facts = [f"{seats}.", f"{population} {gain} {loss}"]
    if row["cushion"]:
        facts.insert(
            1,
            f"Cushion: it stays confirmed {extent(tolerance)} with up to {row['cushion']:,} more "
            "people miscounted.",
        )
    return facts


def _settling_facts(row: Row, unit: str) -> list[str]:
    if row["sample_to_settle"] is None:
        return []
    size = plural(about(row["sample_to_settle"]), unit)
    return [f"With errors like those seen, a PES of about {size} in all would confirm it."]


def _evidence_facts(row: Row, limit: float, in_pairs: bool) -> list[str]:
    if row["refutation_risk"] is None or row["fixed"]:
        return []

    def judged(risk: float) -> str:
        return f"risk {risk_text(risk)} ({'enough' if risk <= limit else 'not enough'})"

    return [
        f"Evidence for its seats: {judged(row['risk'])}. Evidence that it"
        f"{' or a rival' * in_pairs} has other seats: {judged(row['refutation_risk'])}."
    ]


def _rival_fact(side: Row) -> str:
    cells_ = f"{plural(side['crossings'], 'cell')} of its rivals"
    passes = "passes" if side["crossings"] == 1 else "pass"
    change = f"It loses its {ordinal(side['seat'])} seat only if {cells_} {passes} it"
    if not side["keeps"]:
        change = f"It gains its {ordinal(side['seat'])} seat only if it passes {cells_}"
    risk = "" if side["risk"] is None else f" (risk {risk_text(side['risk'])})"
    return f"{change}{risk}. Closest: {listing(side['rivals'])}."


def _sample_facts(report: Report, row: Row) -> list[str]:
    differ, facts = f"{row['disagreements']:,}", []
    if row["areas"] is not None:
        facts.append(
            f"Areas: {row['areas']:,} sampled; {differ} with another total than the census."
        )
    if row["surveyed"] is not None:
        listed = "" if row["households"] is None else f", of {row['households']:,} in the census"
        linked = f"; {differ} with another count than the census" if row["areas"] is None else ""
        silent = (
            f"; {row['nonresponse']:,} did not respond" if report._context.shows_nonresponse else ""
        )
        facts.append(f"Households: {row['surveyed']:,} surveyed{listed}{silent}{linked}.")
    return facts


def _coverage_facts(coverage: Row) -> list[str]:
    facts = [
        f"Approximate net undercount: {signed(coverage['undercount'])} "
        f"({'' if coverage['low'] is None else '95% interval '}{cells.interval(coverage)})."
    ]
    if coverage["omissions"] is not None:
        facts.append(cells.components(coverage).capitalize())
    return facts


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
