"""The evidence folder: an audit's summaries, with all that an outsider needs to check them."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from census_rla.base.findings import refusal
from census_rla.base.resources import resource
from census_rla.base.settings import PathLike
from census_rla.census.audit.audited import Tested
from census_rla.census.audit.report import Report
from census_rla.census.audit.summaries import TYPES, column_fingerprints, typed
from census_rla.census.evidence.levels import AtEachLevel
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.evidence.sequential import Draws
from census_rla.core.assertions import Assertions
from census_rla.formats.failures import explained
from census_rla.formats.outputs import Outputs

FINGERPRINTS = "fingerprints.csv"
REPORT = "report.json"
SCRIPT = "check.R"
SUMMARIES = ("settings", "districts", "households", "areas", "drawn")
_CLAIMS = {
    "assertions": ("assertion", "name", "constant", "risk", "withdrawn"),
    "weights": ("assertion", "district", "weight"),
    "bets": ("assertion", "round", "level", "bet"),
}
_TEXTS = (SCRIPT, "README.md")


def is_evidence(folder: PathLike) -> bool:
    """Whether a folder holds an audit's evidence."""
    return Path(folder, FINGERPRINTS).is_file()


def require_free(folder: PathLike) -> None:
    """Replace an earlier audit's evidence, but no other file."""
    if Path(folder).is_file():
        raise refusal("evidence-needs-folder", file=folder)
    names = [REPORT, *_TEXTS, *(f"{name}.csv" for name in (*SUMMARIES, *_CLAIMS))]
    for path in (Path(folder, name) for name in names):
        if path.exists() and not is_evidence(folder):
            raise refusal("evidence-needs-folder", file=path)


def write_evidence(
    folder: PathLike,
    report: Report,
    tested: Tested,
    summary: Mapping[str, pl.DataFrame],
    outputs: Outputs,
) -> None:
    """Write the folder, for its owner's eyes only."""
    tables = {
        **summary,
        **claim_tables(tested),
        Path(FINGERPRINTS).stem: column_fingerprints(summary),
    }
    for name, table in tables.items():
        outputs.csv(Path(folder, f"{name}.csv"), [table], private=True)
    stored = report.to_dict()
    stored["settings"]["seed"] = None
    stored["inputs"] = {name: entry | {"path": None} for name, entry in stored["inputs"].items()}
    outputs.text(Path(folder, REPORT), json.dumps(stored, indent=2) + "\n", private=True)
    for name in _TEXTS:
        outputs.text(
            Path(folder, name), resource("reviewer", name).read_text("utf-8"), private=True
        )


def claim_tables(audited: Tested) -> dict[str, pl.DataFrame]:
    """Return the assertions with their weights and bets, wherever check.R covers the test."""
    found = {
        name: [pl.DataFrame(schema={c: TYPES[c] for c in own})] for name, own in _CLAIMS.items()
    }
    tested, evidence = audited.tested, audited.observed.evidence
    if tested.decision and evidence and isinstance(evidence.leading, Draws | Pairwise):
        numbers = np.arange(len(tested.claims)) + 1
        names = pl.Series(audited.census.names, dtype=pl.String)
        tests = {0: evidence}
        if isinstance(evidence, AtEachLevel):
            tests = {level: evidence.at(level) for level in sorted(evidence.tested)}
        for rows, block in tested.claims.blocks():
            own = {"constant": block.constant, "withdrawn": tested.decision.withdrawn[rows]}
            found["assertions"].append(
                tested.table[rows].with_columns(assertion=numbers[rows], **own)
            )
            claim, district, weight = _terms(block, len(names))
            terms = {
                "assertion": numbers[rows][claim],
                "district": names.gather(district),
                "weight": weight,
            }
            found["weights"].append(pl.DataFrame(terms))
            for level, test in tests.items():
                for number, bets in enumerate(test.bets(block.deflated(test.census.scale)), 1):
                    placed = pl.DataFrame({"assertion": numbers[rows], "bet": bets}).drop_nans()
                    found["bets"].append(placed.with_columns(round=number, level=level))
    tables = {
        name: pl.concat(typed(part.select(_CLAIMS[name])) for part in found[name]) for name in found
    }
    return tables | {"bets": tables["bets"].sort("assertion", "round", "level")}


def _terms(claims: Assertions, districts: int) -> tuple[np.ndarray, ...]:
    """Return the claim, the district and the weight of every term that is not 0."""
    if claims.shared:
        claims = Assertions.from_matrix(claims.matrix(districts))
    row, term = np.nonzero(claims.weights)
    return row, claims.members[row, term], claims.weights[row, term]


def read_table(folder: Path, name: str) -> pl.DataFrame:
    """Read one of the folder's tables, as ``Outputs.csv`` wrote it."""
    path = folder / name
    if not path.is_file():
        raise refusal("evidence-incomplete", file=path)
    with explained(str(path)):
        text = path.read_bytes()
    try:
        if name == FINGERPRINTS:
            return pl.read_csv(text, infer_schema=False).select("file", "column", "sha256")
        header = pl.read_csv(text, infer_schema=False, n_rows=0).columns
        rows = pl.read_csv(
            text, schema={column: TYPES.get(column, pl.Float64) for column in header}
        )
    except pl.exceptions.PolarsError:
        raise refusal("file-altered", file=path, command="report") from None
    return rows.with_columns(pl.col(pl.String).str.replace(r"^'([=+\-@])", "$1"))
