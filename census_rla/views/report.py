"""A census report as blocks: the verdict and the seats first, then the risks behind them."""

from dataclasses import replace

import polars as pl

from census_rla.base.findings import of_kind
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
    weakest_first,
)
from census_rla.views.blocks import Block, Grid, Heading, Paragraph, advised, grid, paragraphs
from census_rla.views.coverage import estimates

_MOST_LISTED = 60
RISK_NOTE = (
    "A high risk is a lack of evidence for the seats. It is not the chance that they are wrong."
)


def overview(report: Report, *, all_assertions: bool = False) -> list[Block]:
    """Return the whole report."""
    return [
        *verdict(report),
        *seats(report),
        *meaning(report),
        *refuted_pairs(report),
        *risks(report),
        *sensitivity(report),
        *sides(report, everything=all_assertions),
        *assertions(report, everything=all_assertions),
        *estimates(report),
        *footing(report),
    ]


def opening(report: Report) -> tuple[list[Block], list[Block], list[Block], list[Block]]:
    """Return the outcome, the three groups, the undercount, and what the guarantee is about."""
    first = [finding.kind for finding in report.findings].index("outline")
    *groups, undercount = of_kind(report.findings, "outline")
    scope = paragraphs(report.findings[first:], "verdict")
    title = "What the guarantee is about" if report.risk is not None else "What the figures rest on"
    return (
        paragraphs(report.findings[:first], "good", "bad", "verdict"),
        [Heading("The districts"), *paragraphs(groups, "outline", tone="item")],
        [Heading("The national undercount"), Paragraph(undercount.text)],
        [Heading(title), *scope] if scope else [],
    )


def verdict(report: Report) -> list[Block]:
    """Return the four parts of the opening, one after another."""
    return [block for part in opening(report) for block in part]


def meaning(report: Report) -> list[Block]:
    """Return the rest of the summary."""
    lines = paragraphs(report.findings, "note", tone="item")
    return [Heading("What this shows"), *lines] if lines else []


def seats(report: Report) -> list[Block]:
    """Return the plain table of districts."""
    shown = ["district", "population", "constant", "seats", "seats_low", "seats_high", "fixed"]
    coverage = pl.struct(pl.col("coverage").struct.field("undercount", "low", "high"))
    rows = report.districts.select(*shown, coverage=coverage).to_dicts()
    constants = report.districts["constant"].abs().sum()
    columns = {
        "District": [row["district"] for row in rows],
        "Population": [cells.whole(row["population"]) for row in rows],
        "With the\nconstant": [cells.ruled(row) if constants else "" for row in rows],
        "Seats": [cells.whole(row["seats"]) for row in rows],
        "Range": [cells.seat_range(row) for row in rows],
        "Undercount": [signed(row["coverage"]["undercount"]) for row in rows],
        "±": [cells.half_width(row["coverage"]) for row in rows],
    }
    notes = ["Undercount: an estimate with its 95% interval; a negative one is an overcount."]
    if report.risk is not None:
        notes.insert(0, "Range: the seats that a full PES could give.")
    if constants:
        notes.append(
            "Population: the residents of households. With the constant: the population that the "
            "seat rule used."
        )
    return [Heading("Seats by district"), grid(columns), Paragraph(" ".join(notes), "note")]


def risk_title(report: Report) -> str:
    """Head the districts' risks."""
    tolerance = report.settings["tolerance"]
    return f"Risk by district{f', within {seats_text(tolerance)}' if tolerance else ''}"


def labels(report: Report) -> list[str]:
    """Return each district's result in a few words."""
    claims = report.refutation["claims"] if report.refutation else []
    refuted = {claim[side] for claim in claims for side in ("donor", "recipient")}
    rows = report.districts["district", "group", "status"].to_dicts()
    return [
        cells.status(row, report.settings["tolerance"], refuted, report._context.in_pairs)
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


def risks(report: Report) -> list[Block]:
    """Return each district's risk, if it can be calculated, beside its sample."""
    rows, units = (
        report.districts["district", "risk", "fixed"].to_dicts(),
        f"{report._context.design.unit.capitalize()}s",
    )
    sampled = report.districts["areas" if report._context.design.unit == "area" else "surveyed"]
    columns = {
        "District": [row["district"] for row in rows],
        f"{units}\nsampled": list(map(cells.whole, sampled)),
        f"{units}\nthat differ": list(map(cells.whole, report.districts["disagreements"])),
    }
    if report.risk is None:
        return [Heading("The sample"), grid(columns)]
    columns["Risk"] = ["" if row["fixed"] else cells.risk(row["risk"]) for row in rows]
    columns["Result"] = labels(report)
    words = f"{units} differ where PES and census give other counts. {RISK_NOTE}"
    note = advised(words, "Use --district NAME to review a district.")
    return [Heading(risk_title(report)), grid(columns, "Result"), note]


def weakest(report: Report) -> Grid:
    """Return the weakest assertions: by risk, or where there is none by margin."""
    if report.risk is None:
        shown = report.assertions.sort("people", maintain_order=True).head(WEAKEST)
    else:
        shown = weakest_first(report.assertions, WEAKEST)
    return assertion_grid(report, shown)


def sides(report: Report, *, everything: bool = False) -> list[Block]:
    """Return the weakest claims of the joint test, or all of them."""
    table = side_grid(report.sides)
    shown = replace(table, rows=table.rows[: None if everything else WEAKEST])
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


def assertions(report: Report, *, everything: bool) -> list[Block]:
    """Return the weakest assertions, or all of them with their p-values."""
    count, note = len(report.assertions), margin_note(report)
    if not count:
        return []
    if everything:
        table = assertion_grid(report, weakest_first(report.assertions), with_p=True)
        footnote = Paragraph(f"{note} {p_note(report)}", "note")
    else:
        table = weakest(report)
        footnote = advised(note, "Use --all-assertions for the full list.")
    title = "Assertions"
    if len(table.rows) < count:
        title = f"The {len(table.rows)} weakest of {count:,} assertions"
    return [Heading(title), table, footnote]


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
