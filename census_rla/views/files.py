"""``--out``: the format follows from the extension."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from census_rla.base.findings import refusal
from census_rla.base.progress import announce
from census_rla.base.settings import PathLike
from census_rla.census.audit.report import Report
from census_rla.census.planning.simulate import Simulation
from census_rla.elections.commands import ElectionDraw, ElectionSimulation
from census_rla.formats.outputs import Outputs, require_not_open
from census_rla.results import Result
from census_rla.views.page import report_page, simulation_page
from census_rla.views.pictures.plots import plot
from census_rla.views.sheets import sheets_of
from census_rla.views.workbook import workbook

_FOLDER = ""
_PLOTTED = (Simulation, ElectionSimulation)
_FORMATS: dict[str, tuple[type, ...]] = {
    ".html": (Report, *_PLOTTED),
    ".csv": (ElectionDraw,),
    ".png": _PLOTTED,
    ".svg": _PLOTTED,
}


def _extension(target: PathLike) -> str:
    is_folder = Path(target).is_dir() or str(target).endswith(("/", "\\"))
    return _FOLDER if is_folder else Path(target).suffix.lower()


def check_targets(
    kind: type[Result], targets: Iterable[PathLike], protected: Iterable[str]
) -> None:
    """Refuse, before any work is done, a file that could not or must not be written."""
    known = [".json", ".xlsx", *(end for end, kinds in _FORMATS.items() if issubclass(kind, kinds))]
    for target in targets:
        require_not_open(Outputs(protected).check(target))
        if _extension(target) not in (*known, _FOLDER):
            raise refusal("out-format", file=target, endings=known)


def check_brief(brief: PathLike, targets: Iterable[PathLike], protected: Iterable[str]) -> None:
    """Refuse a brief that is no page, or that would take the place of the full one."""
    require_not_open(Outputs(protected).check(brief))
    if _extension(brief) != ".html" or Path(brief).resolve() in (
        Path(t).resolve() for t in targets
    ):
        raise refusal("brief-file", file=brief)


def write(result: Result, targets: Iterable[PathLike], outputs: Outputs) -> None:
    """Write a result to targets that ``check_targets`` has passed."""
    for target in targets:
        announce(f"Writing {target}")
        extension = _extension(target)
        if extension == ".json":
            secret = isinstance(result, Report) and result.settings["seed_source"] == "commitment"
            outputs.text(target, result.to_json() + "\n", private=secret)
        elif extension == ".xlsx":
            outputs.file(target).write_bytes(workbook(result))
        elif extension == _FOLDER:
            for name, sheet in sheets_of(result).items():
                outputs.csv(Path(target) / f"{name}.csv", [sheet])
        elif isinstance(result, Report):
            outputs.text(target, report_page(result))
        elif isinstance(result, ElectionDraw):
            _write_recount_sheet(result, target, outputs)
        elif isinstance(result, Simulation | ElectionSimulation) and extension == ".html":
            outputs.text(target, simulation_page(result))
        elif isinstance(result, Simulation | ElectionSimulation):
            outputs.file(target).write_bytes(plot(result, extension[1:]))


def _write_recount_sheet(result: ElectionDraw, target: PathLike, outputs: Outputs) -> None:
    """Write the draws with empty counts, to be filled in and given back as --recount."""
    if Path(target).exists():
        raise refusal("sheet-exists", file=target)
    blanks = (
        pl.lit(None, dtype=pl.Int64).alias(name) for name in ["invalid", *result.parties["party"]]
    )
    # A label that is a number would be read back as a party's votes.
    labels = [pl.format("({})", "label").alias("batch label")] * ("label" in result.fetch.columns)
    outputs.csv(target, [result.fetch.select("batch", *labels).with_columns(blanks)])
