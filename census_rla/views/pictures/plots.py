"""The plots of the two simulations."""

import io
from typing import Any

import polars as pl

from census_rla.census.planning.simulate import Simulation
from census_rla.elections.commands import ElectionSimulation

_BLUE, _GREY = "#1b5e9e", "#555555"
_KINDS = {
    "move seat": ("o", _BLUE),
    "above threshold": ("^", "#00795f"),
    "below threshold": ("s", "#c25400"),
    "plurality": ("o", _BLUE),
}
_OUTCOMES = [("confirmed", "o-", _BLUE), ("refuted", "s-", "#c25400"), ("undecided", "x:", _GREY)]
_LOWEST_RISK = 1e-4


def plot(result: Simulation | ElectionSimulation, extension: str) -> bytes:
    """Return the plot as "png" or "svg"."""
    import textwrap

    from matplotlib import rc_context
    from matplotlib.figure import Figure

    style: Any = {
        "text.parse_math": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "grid.alpha": 0.25,
        "legend.frameon": False,
        "svg.hashsalt": "census_rla",
    }
    with rc_context(style):
        figure = Figure(figsize=(9, 5), layout="constrained")
        if isinstance(result, Simulation):
            _risk_by_share(figure, result)
        else:
            _ballots_by_margin(figure, result)
        caption = textwrap.fill(" ".join(finding.statement for finding in result.findings), 135)
        figure.supxlabel(result._isolator()(caption), x=0.01, ha="left", fontsize=8, color=_GREY)
        buffer = io.BytesIO()
        figure.savefig(
            buffer,
            format=extension,
            dpi=130,
            metadata={"Date": None} if extension == "svg" else None,
        )
    return buffer.getvalue()


def _risk_by_share(figure: Any, result: Simulation) -> None:
    from matplotlib.ticker import NullFormatter, PercentFormatter

    points = result.points.with_columns(pl.col("mean", "median", "low", "high").clip(_LOWEST_RISK))
    risk, confirmed = figure.subplots(1, 2, width_ratios=(3, 2))
    limit = result.settings["risk_limit"]
    band = points.select("share", "low", "high")
    risk.fill_between(*band, color=_BLUE, alpha=0.18, lw=0, label="10th to 90th percentile")
    risk.plot(points["share"], points["median"], "o-", color=_BLUE, ms=4, label="Median")
    risk.plot(points["share"], points["mean"], "x--", color="#c25400", ms=5, label="Mean")
    risk.axhline(limit, color=_GREY, ls=":", label=f"Risk limit {limit:g}")
    risk.set(yscale="log", ylabel="Risk", title="Risk against the share surveyed")
    risk.set_ylim(top=1.2)
    risk.yaxis.set_major_formatter(
        lambda value, _: f"{'≤' if value <= _LOWEST_RISK else ''}{value:g}"
    )
    risk.yaxis.set_minor_formatter(NullFormatter())
    risk.legend(loc="lower left")
    for name, style, colour in _OUTCOMES:
        confirmed.plot(points["share"], points[name], style, color=colour, ms=4, label=name.title())
    confirmed.set(ylim=(-0.03, 1.03), title="The chance of each outcome")
    confirmed.legend(loc="center right")
    confirmed.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for axes in (risk, confirmed):
        axes.set_xlim(left=0)
        axes.set_xlabel(f"Share of {'areas' if points['areas'].count() else 'households'} surveyed")
        axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")


def _ballots_by_margin(figure: Any, result: ElectionSimulation) -> None:
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

    panels = figure.subplots(1, len(result.tests), sharey=True, squeeze=False)[0]
    for axes, test in zip(panels, result.tests["test"]):
        for kind, (marker, colour) in _KINDS.items():
            rows = result.comparison.filter(test=test, kind=kind)
            if len(rows):
                style = {"s": 26, "marker": marker, "color": colour, "alpha": 0.7, "lw": 0}
                axes.scatter(
                    rows["margin"].clip(1), rows["ballots"], label=kind.capitalize(), **style
                )
        axes.axhline(result.total, color=_GREY, ls=":", label="Full recount")
        axes.set(
            xscale="log",
            xlabel="Margin in ballots",
            title=test,
            ylim=(-0.03 * result.total, 1.05 * result.total),
        )
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    panels[0].set_ylabel("Mean ballots examined")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(handles[0]), frameon=True)
