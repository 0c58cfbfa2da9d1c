"""A census report's assertions as a table, with the notes that it needs."""

import polars as pl

from census_rla.base.wording import seats_text
from census_rla.census.audit.report import Report
from census_rla.views import cells
from census_rla.views.blocks import Grid, grid

WEAKEST = 8
_P_NOTE = (
    "Approximate p is the usual survey test: it takes the errors that the sample missed to be like "
    "those it saw."
)
_WHY_SMALLER = (
    " The risk also allows for a few large errors that the sample did not meet. That is why it is "
    "often far higher, and why only the risk is guaranteed."
)


def weakest_first(assertions: pl.DataFrame, most: int | None = None) -> pl.DataFrame:
    """Order assertions by risk, or where there is none by their approximate p-value."""
    keys = [pl.col("risk"), pl.col("estimate").struct.field("approximate_p"), -pl.col("margin")]
    risks = assertions["risk"].drop_nulls()
    if most is not None and len(risks) > most:  # there may be millions
        assertions = assertions.filter(pl.col("risk") >= risks.top_k(most).min())
    order = pl.arg_sort_by(keys, descending=True, nulls_last=True, maintain_order=True)
    return assertions[assertions.select(order).to_series()[:most]]


def assertion_grid(report: Report, assertions: pl.DataFrame, *, with_p: bool = False) -> Grid:
    """Return assertions as a table."""
    columns = {
        claim_title(report.settings["tolerance"], report._context.in_pairs): assertions[
            "name"
        ].to_list(),
        "Margin": list(map(cells.whole, assertions["people"])),
        "Risk": list(map(cells.risk, assertions["risk"])),
        "Cushion": list(map(cells.whole, assertions["cushion"])),
    }
    if with_p:
        values = assertions["estimate"].struct.field("approximate_p").clip(1e-9)
        columns["Approximate\np"] = list(map(cells.risk, values))
    return grid(columns)


def side_grid(sides: pl.DataFrame) -> Grid:
    """Return claims of the joint test as a table, the weakest first."""
    sides = sides.sort(-pl.col("risk"), "people", maintain_order=True)
    columns = {
        "Assertion": sides["name"].to_list(),
        "Margin,\nin people": list(map(cells.whole, sides["people"])),
        "Cells that\nmust cross": list(map(cells.whole, sides["crossings"])),
        "Risk": list(map(cells.risk, sides["risk"])),
        "Cushion,\nin people": list(map(cells.whole, sides["cushion"])),
    }
    return grid(columns)


def claim_title(tolerance: int, in_pairs: bool) -> str:
    """Head a column of assertions' names."""
    if not in_pairs:
        return "Assertion"
    return "This seat stays ahead of → that one" if tolerance else "No seat moves from → to"


def terms_note(table: Grid) -> str:
    """Explain the columns of a table of assertions, in a line or two."""
    cushion = " Cushion: how many more could be, with it still confirmed."
    margin = "Margin: the fewest miscounted people who could overturn the assertion."
    return margin + cushion * any(title.startswith("Cushion") for title in table.header)


def margin_note(report: Report) -> str:
    """Explain assertions and their margins."""
    tolerance = report.settings["tolerance"]
    claim = "An assertion says that no seat moves from one district to another."
    if not report._context.in_pairs:
        claim = "Together, the assertions give every district its seats."
        if report.house is None:
            claim += " A → B says that no seat moves from A to B."
    if tolerance:
        claim = f"Together, the assertions keep every district within {seats_text(tolerance)}."
    note = f"{claim} The margin is the fewest miscounted people who could overturn the assertion."
    if len(report.sides):
        note = f"These pairs are not what decides: each district is tested jointly. {note}"
    if report.assertions["cushion"].count():
        note += " The cushion is how many more could be miscounted, with it still confirmed."
    return note


def p_note(report: Report) -> str:
    """Explain the p-values, and why they are not the risks."""
    return _P_NOTE + (" It carries no guarantee." if report.risk is None else _WHY_SMALLER)
