"""Results as one HTML file that needs no network and no script."""

import base64
from typing import Any

import polars as pl

from census_rla.base.phrases import plural
from census_rla.base.wording import extent, figure, risk_text, seats_text, signed
from census_rla.census.audit.report import Report
from census_rla.census.planning.simulate import Simulation
from census_rla.elections.commands import ElectionSimulation
from census_rla.results import Result
from census_rla.views import cells, coverage
from census_rla.views import report as text
from census_rla.views.annex import annex
from census_rla.views.assertions import margin_note, p_note, weakest_first
from census_rla.views.blocks import paragraphs, published
from census_rla.views.columns import titles_of
from census_rla.views.pictures import charts
from census_rla.views.pictures.maps import maps
from census_rla.views.pictures.plots import plot
from census_rla.views.reading import account
from census_rla.views.review import review
from census_rla.views.sheets import public_settings
from census_rla.views.tables import blocks_of

_OWN_ASSERTIONS = 4


def render(template: str, result: Result, **values: Any) -> str:
    """Fill in a template. Users' text is escaped, and right-to-left names are kept apart."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    isolated = result._isolator()
    environment = Environment(
        loader=PackageLoader("census_rla.views"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # What a macro returns is markup, whose own text has been through this.
        finalize=lambda value: isolated(value) if type(value) is str else value,
    )
    environment.filters |= {
        "risk": risk_text,
        "figure": figure,
        "published": published,
        "plural": plural,
    }
    title, subtitle = titles_of(result)
    usual = {"title": title, "subtitle": subtitle}
    return environment.get_template(template).render(usual | values, result=result)


def simulation_page(result: Simulation | ElectionSimulation) -> str:
    """Return a simulation's plot and tables."""
    blocks, first = blocks_of(result, everything=True), len(result.summary)
    return render(
        "simulation.html",
        result,
        warnings=paragraphs(result.findings, "warning", tone="item"),
        accounts=list(map(account, result.reading)),
        opening=blocks[:first],
        body=blocks[first:],
        plot=base64.b64encode(plot(result, "svg")).decode(),
    )


def report_page(report: Report) -> str:
    """Return the whole report."""
    scale, tolerance = charts.RiskScale(report.settings["risk_limit"]), report.settings["tolerance"]
    ranked = weakest_first(report.assertions)
    own = [
        ranked.group_by(side).head(_OWN_ASSERTIONS).select(ranked.columns)
        for side in ("donor", "recipient")
    ]
    deciding = ranked.filter(pl.col("name").is_in(report.districts["weakest"].implode()))
    nearest = pl.concat([*own, deciding]).unique("name").sort("name")
    districts: list[cells.Row] = [
        row
        | {
            "anchor": f"district-{number}",
            "label": label,
            "sign": cells.SIGNS[row["group"]],
            "difference": signed(row["coverage"]["undercount"]),
            "interval": cells.interval(row["coverage"]),
            "review": review(report, row, nearest, _OWN_ASSERTIONS),
        }
        for number, (row, label) in enumerate(
            zip(report.districts.to_dicts(), text.labels(report)), 1
        )
    ]
    audited = [row for row in districts if not row["fixed"]]
    by_risk = sorted(audited, key=lambda row: -(row["risk"] or 0))
    return render(
        "report.html",
        report,
        warnings=paragraphs(report.findings, "warning", tone="item"),
        accounts=list(map(account, report.reading)),
        text=text,
        coverage=coverage,
        districts=districts,
        extent=extent(tolerance),
        beyond=tolerance and seats_text(tolerance),
        scale=scale,
        seats=charts.seats(report, districts),
        maps=maps(report._context.shapes, districts),
        annex=annex(report),
        curves=charts.curves(report, scale),
        pairs=charts.pairs(report, by_risk),
        estimates=charts.estimates(districts, report.domains.to_dicts()),
        margin_note=margin_note(report),
        p_note=p_note(report),
        components=cells.components(report.coverage),
        settings=public_settings(report.settings),
    )
