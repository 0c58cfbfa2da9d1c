"""The public functions of the census audit: one for each command.

Keywords are the command's flags with underscores; docs/commands.md lists them. A table is a path,
a polars or pandas frame, or a DuckDB relation. ``config`` names an audit.toml, which is never read
unasked. Bad input raises ``InputError``.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar, Unpack

from census_rla import options as flags
from census_rla.api.example import as_example, example_files, use_example, write_example
from census_rla.api.given import Given
from census_rla.api.requests import (
    check_request,
    plan_request,
    report_request,
    sample_request,
    seal_request,
    settings_of,
    simulation_request,
    synthesize_request,
)
from census_rla.api.signatures import keywords_of
from census_rla.base import checks
from census_rla.base.checks import as_list
from census_rla.base.findings import refusal
from census_rla.base.progress import announce
from census_rla.base.settings import PathLike, Resources
from census_rla.census import apportion as _apportion
from census_rla.census.audit import check as _check
from census_rla.census.audit.loading import load
from census_rla.census.audit.report import Report, audit
from census_rla.census.audit.tables import draw_table
from census_rla.census.planning import plan as _plan
from census_rla.census.planning import simulate as _simulate
from census_rla.census.planning.simulate import SimulateRequest
from census_rla.census.record import sample as _sample
from census_rla.census.record import seal as _seal
from census_rla.census.record import verify as _verify
from census_rla.census.record.committed import load_committed
from census_rla.census.record.evidence_folder import (
    REPORT,
    is_evidence,
    require_free,
    write_evidence,
)
from census_rla.census.record.replay import verify_folder
from census_rla.census.record.verify import VerifyRequest
from census_rla.census.synthetic import synthesize as _synthesize
from census_rla.census.synthetic.synthesize import Example
from census_rla.formats.geojson import Boundaries
from census_rla.formats.outputs import Outputs, writing
from census_rla.results import Result
from census_rla.views.brief.language import read_language
from census_rla.views.brief.sheet import brief_page
from census_rla.views.files import check_brief, check_targets, write

_R = TypeVar("_R", bound=Result)


@keywords_of(flags.ReportOptions)
def report(**options: Unpack[flags.ReportOptions]) -> Report:
    """Audit the seats of a census against its post-enumeration survey.

    If a PES of every household would give other seats, the chance that the returned risk is α or
    less is at most α. With no table and no ``config``, this runs the synthetic Cyprus example.
    Otherwise ``census``, ``pes``, ``gmax``, ``seats`` and ``method`` are needed.

    Examples
    --------
    >>> result = report(gmax=15)
    >>> result.districts["seats"].to_list()
    [3, 9, 16, 22, 6]
    """
    return _report(Given(flags.ReportOptions, options))


def _report(given: Given, *, recheck: bool = False) -> Report:
    targets, draws_file = as_list(given.values.get("out")), given.values.get("draws")
    protected = given.inputs.protected
    check_targets(Report, targets, protected)
    if draws_file is not None and Outputs(protected).check(draws_file).suffix.lower() != ".parquet":
        raise refusal("draws-format", file=draws_file)
    brief, language = given.values.get("brief"), read_language(given.values.get("language", "en"))
    if brief is not None:
        check_brief(brief, targets, protected)
    evidence = given.values.get("evidence")
    if evidence is not None:
        if given.values.get("min_cell"):
            raise refusal("evidence-with-min-cell")
        require_free(Outputs(protected).check(evidence))
    example = use_example(given)
    with example_files(given) if example else nullcontext():
        request = replace(report_request(given), recheck=recheck)
        boundaries = _boundaries(given)
        loaded = load_committed(request) if request.commitment else load(request)
        shapes = None
        if boundaries:
            shapes, unmatched = boundaries.of(loaded.population.districts.names)
        result, tested, summary = audit(request, loaded)
    if shapes:
        context = replace(result._context, shapes=shapes)
        result = replace(result, findings=[*result.findings, *unmatched], _context=context)
    if example:
        result = replace(as_example(result), _protected=())
    with writing(protected) as outputs:
        write(result, targets, outputs)
        if brief is not None:
            outputs.text(brief, brief_page(result, language, targets))
        if draws_file is not None:
            outputs.parquet(draws_file, [draw_table(tested.observed)], private=True)
        if evidence is not None:
            write_evidence(evidence, result, tested, summary, outputs)
    return result


def _boundaries(given: Given) -> Boundaries | None:
    if "map_key" in given.values:
        given.require("--map-key", "map")
    if "map" not in given.values:
        return None
    announce("Reading the map")
    return Boundaries(given.values["map"], *map(given.values.get, ("map_key", "encoding")))


@keywords_of(flags.CheckOptions)
def check(**options: Unpack[flags.CheckOptions]) -> _check.Check:
    """List every problem of the given tables at once, and profile what was read.

    Problems with the tables are the result, not an exception.
    """
    return _check.check(check_request(Given(flags.CheckOptions, options)))


@keywords_of(flags.ApportionOptions)
def apportion(**options: Unpack[flags.ApportionOptions]) -> _apportion.Apportionment:
    """Give seats to ``districts``, and say how many people each is from a change.

    Examples
    --------
    >>> import polars as pl
    >>> totals = pl.DataFrame({"district": ["North", "South"], "population": [180, 80]})
    >>> apportion(districts=totals, seats=5, method="dhondt").districts["to_lose"].to_list()
    [21, 45]
    """
    given = Given(flags.ApportionOptions, options)
    given.require("apportion", "districts", *given.of_rule)
    return _apportion.apportion(given.inputs, given.law())


@keywords_of(flags.SynthesizeOptions)
def synthesize(**options: Unpack[flags.SynthesizeOptions]) -> _synthesize.Synthesis:
    """Write a synthetic census, PES and audit.toml into the folder ``out``."""
    return _synthesize.synthesize(synthesize_request(Given(flags.SynthesizeOptions, options)))


@keywords_of(flags.SimulateOptions)
def simulate(**options: Unpack[flags.SimulateOptions]) -> _simulate.Simulation:
    """Simulate the risk against the share of households surveyed.

    Examples
    --------
    >>> points = simulate(shares=[0.01], disagreement=0).points
    >>> round(points["mean"][0], 3)
    0.03
    """
    return _from_totals(
        Given(flags.SimulateOptions, options),
        _simulate.Simulation,
        lambda given: _simulate.simulate(simulation_request(SimulateRequest, given, "simulate")),
    )


@keywords_of(flags.PlanOptions)
def plan(**options: Unpack[flags.PlanOptions]) -> _plan.Plan:
    """Find the smallest PES that confirms the seats in a share ``power`` of simulated runs."""
    return _from_totals(
        Given(flags.PlanOptions, options), _plan.Plan, lambda given: _plan.plan(plan_request(given))
    )


def _from_totals(given: Given, kind: type[_R], run: Callable[[Given], _R]) -> _R:
    targets = as_list(given.values.get("out"))
    check_targets(kind, targets, given.inputs.protected)
    result = as_example(run(given)) if use_example(given) else run(given)
    save(result, *targets)
    return result


@keywords_of(flags.SampleOptions)
def sample(**options: Unpack[flags.SampleOptions]) -> _sample.Sample:
    """Draw the field list into the folder ``out``, with its audit.toml and its commitment."""
    return _sample.sample(sample_request(Given(flags.SampleOptions, options)))


@keywords_of(flags.SealOptions)
def seal(**options: Unpack[flags.SealOptions]) -> _seal.Seal:
    """Add the final ``census`` to the commitment that ``config`` names, and to ``config``."""
    return _seal.seal(seal_request(Given(flags.SealOptions, options)))


@keywords_of(flags.VerifyOptions)
def verify(report: PathLike, **options: Unpack[flags.VerifyOptions]) -> _verify.Verification:
    """Rerun a stored JSON report, or an evidence folder. A difference is no exception."""
    given, known = Given(flags.VerifyOptions, options), flags.flags_of(flags.ReportOptions)

    def of_report(settings: dict[str, Any]) -> dict[str, Any]:
        """A stored file decides what is read, and never what is written."""
        return {
            k: v
            for k, v in settings.items()
            if k in known and known[k].kind not in ("path", "table")
        }

    path = Path(checks.paths(report))
    folder = path.parent if path.name == REPORT and is_evidence(path.parent) else path
    if folder.is_dir():
        return verify_folder(
            folder,
            lambda settings: settings_of(Given(flags.ReportOptions, of_report(settings)), "verify"),
        )

    def rerun(settings: dict[str, Any], sources: dict[str, Any]) -> Report:
        kept = of_report(settings)
        again = Given(flags.ReportOptions, kept | asdict(given.build(Resources)) | sources)
        again.stored["missing"] = kept.get("missing")  # the report stands in for its audit.toml
        return _report(again, recheck=True)

    moved = {
        name: v for name, v in given.values.items() if name not in flags.flags_of(flags.Machine)
    }
    return _verify.verify(VerifyRequest(path, moved), rerun)


@keywords_of(flags.ExampleOptions)
def example(name: str, **options: Unpack[flags.ExampleOptions]) -> Example:
    """Write a synthetic example into the folder ``out``: its tables, audit.toml and README."""
    name = flags.ARGUMENTS[flags.ExampleOptions][1].check("example", name)
    folder = Given(flags.ExampleOptions, options).values.get("out", name)
    return write_example(name, Path(folder))


def save(result: Result, *paths: PathLike) -> None:
    """Write any result as ``--out`` would, in the formats that the extensions name."""
    targets = checks.paths(paths)
    check_targets(type(result), targets, result._protected)
    with writing(result._protected) as outputs:
        write(result, targets, outputs)
