"""The synthetic Cyprus example, which runs when a command is given no input at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from census_rla.census.audit import Report
from census_rla.census.synthesize import GMAX, MAX_AREA_ERROR, synthesize
from census_rla.core.settings import choice
from census_rla.options import SynthesizeOptions
from census_rla.results import Result
from census_rla.tables.call import Call
from census_rla.tables.engine import private_folder
from census_rla.tables.resources import resource

_R = TypeVar("_R", bound=Result)
_SETTINGS = {"gmax": GMAX, "seats": 56, "method": "dhondt"}


def wants_example(call: Call) -> bool:
    """Whether the call names no table, no audit.toml and no commitment."""
    return not (call.tables or call.get("config") or call.get("commitment"))


def use_totals(call: Call) -> None:
    """Point a call at the example's district totals."""
    call.values = (
        _SETTINGS | {"districts": resource("examples", "cyprus", "districts.csv")} | call.values
    )


@contextmanager
def example_files(call: Call) -> Iterator[None]:
    """Point a call at freshly made Parquet files: 1% surveyed, 5% redrawn."""
    use_totals(call)
    design = choice("design", call.get("design", "simple"))
    with private_folder(call.get("temp_dir")) as folder:
        options = _SETTINGS | {
            "districts": call.get("districts"),
            "design": design,
            "out": folder,
            "temp_dir": folder,
        }
        if design == "cluster":
            options["max_area_error"] = MAX_AREA_ERROR
        files = synthesize(Call(SynthesizeOptions, options)).files
        call.values |= {
            name: path for name, path in files.items() if name not in ("config", "districts")
        }
        yield


def as_example(result: _R) -> _R:
    """Say in a result's first line that it is the example, and how to use one's own files."""
    changes: dict[str, Any] = {}
    own, summary = "--census or --districts", result.summary
    if isinstance(result, Report):
        own, summary = "--census and --pes", summary[1:]
        changes = {
            "settings": result.settings | {"example": True},
            "inputs": {name: entry | {"path": None} for name, entry in result.inputs.items()},
        }
    first = f"Synthetic Cyprus example. For your own files, give {own}."
    return replace(result, synthetic=True, summary=(first, *summary), **changes)
