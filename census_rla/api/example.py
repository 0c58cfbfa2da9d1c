"""The synthetic examples. Cyprus runs when a command is given no input at all."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from census_rla.api.given import Given
from census_rla.api.requests import synthesize_request
from census_rla.base.findings import Finding, refusal
from census_rla.base.resources import resource
from census_rla.base.settings import Settings
from census_rla.census.audit.report import Report
from census_rla.census.sample.designs import design_for
from census_rla.census.synthetic.surveys import synthetic_survey
from census_rla.census.synthetic.synthesize import Example, synthesize
from census_rla.census.synthetic.totals import SYNTHETIC_GMAX
from census_rla.formats.outputs import writing
from census_rla.formats.scratch import private_folder
from census_rla.options import SynthesizeOptions
from census_rla.results import Result

_R = TypeVar("_R", bound=Result)
_SETTINGS = {"gmax": SYNTHETIC_GMAX, "seats": 56, "method": "dhondt"}
# The settings that each census example's tables are made from, and what is made.
_MADE_FROM = {
    "cyprus": "audit.toml",
    "agency": "audit.toml",
    "areas": "audit.toml",
    "us": "miscounted.toml",
}
_TABLES = ("census", "pes", "areas", "sampled", "e_sample")
_MADE = ("audit.toml", "districts.csv", *(f"{name}.parquet" for name in _TABLES))


def use_example(given: Given) -> bool:
    """Take the example's totals if no table, audit.toml or commitment is named. Returns whether."""
    if given.tables or {"config", "commitment"} & given.values.keys():
        return False
    totals = resource("examples", "cyprus", "districts.csv")
    own = {name: _SETTINGS[name] for name in ("gmax", *given.of_rule)}
    given.values = own | {"districts": totals} | given.values
    return True


@contextmanager
def example_files(given: Given) -> Iterator[None]:
    """Add freshly made Parquet files to the example's totals: 1% surveyed, 5% redrawn."""
    with private_folder(given.values.get("temp_dir")) as folder:
        options = {name: given.values.get(name) for name in ("districts", "design")}
        options |= synthetic_survey(design_for(given.build(Settings))).example()
        options |= _SETTINGS | {"out": folder, "temp_dir": folder}
        files = synthesize(synthesize_request(Given(SynthesizeOptions, options))).files
        given.values |= {name: files[name] for name in files if name not in ("config", "districts")}
        yield


def as_example(result: _R) -> _R:
    """Say in a result's first line that it is the example, and how to use one's own files."""
    changes: dict[str, Any] = {}
    if isinstance(result, Report):
        changes = {
            "settings": result.settings | {"example": True},
            "inputs": {name: entry | {"path": None} for name, entry in result.inputs.items()},
        }
    first = Finding("cyprus-example", report=isinstance(result, Report))
    others = [finding for finding in result.findings if finding.code != "synthetic-data"]
    return replace(result, synthetic=True, findings=[first, *others], **changes)


def write_example(name: str, folder: Path) -> Example:
    """Copy an example's files, and make its synthetic tables. Nothing is ever replaced."""
    source, made = resource("examples", name), _MADE if name in _MADE_FROM else ()
    texts = {
        path.name: path.read_text(encoding="utf-8")
        for path in sorted(source.iterdir())
        if path.suffix in (".md", ".toml", ".csv", ".py") and path.name not in made
    }
    # The pages that it links to are not installed.
    texts["README.md"] = re.sub(
        r"\[([^]]+)\]\(\.\./\.\./([^)#]+)[^)]*\)", r"\1 (\2)", texts["README.md"]
    )
    for path in (folder / file for file in (*texts, *made)):
        if path.exists():
            raise refusal("example-exists", file=path)
    with writing() as outputs:
        for file, text in texts.items():
            outputs.text(folder / file, text)
        if made:
            options = {"config": source / _MADE_FROM[name], "out": folder}
            synthesize(synthesize_request(Given(SynthesizeOptions, options)))
    first = "report" if made else "election results"
    return Example(
        synthetic=True,
        findings=[
            Finding("example-written", name=name, folder=folder),
            Finding("example-begins-with", command=first),
        ],
        files=tuple(
            str(folder / file) for file in sorted({*texts, *made}) if (folder / file).exists()
        ),
    )
