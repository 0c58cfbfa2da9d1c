"""The public functions of the census audit: one for each command.

Keywords are the command's flags with underscores; docs/commands.md lists them. A table is a path,
a polars or pandas frame, or a DuckDB relation. ``config`` names an audit.toml, which is never read
unasked. Bad input raises ``InputError``.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, Unpack

from census_rla import options as flags
from census_rla.census import apportion as _apportion
from census_rla.census import check as _check
from census_rla.census import example
from census_rla.census import plan as _plan
from census_rla.census import sample as _sample
from census_rla.census import simulate as _simulate
from census_rla.census import synthesize as _synthesize
from census_rla.census import verify as _verify
from census_rla.census.audit import Report, audit
from census_rla.core.errors import InputError
from census_rla.core.settings import as_list
from census_rla.results import Result
from census_rla.tables.call import Call
from census_rla.tables.outputs import Outputs, writing
from census_rla.views.files import check_targets, write

_R = TypeVar("_R", bound=Result)


def report(**options: Unpack[flags.ReportOptions]) -> Report:
    """Audit the seats of a census against its post-enumeration survey.

    If a PES of every household would give other seats, the chance that the returned risk is α or
    less is at most α. With no table and no ``config``, this runs the synthetic Cyprus example.

    Parameters
    ----------
    census, pes
        The household tables. ``frame``, ``areas`` and ``districts`` are optional.
    gmax, seats, method
        The largest household, the whole house and the seat rule. They have no defaults.
    **options
        Any other flag of ``census-rla report``.

    Examples
    --------
    >>> result = report(gmax=15)
    >>> result.districts["seats"].to_list()
    [3, 9, 16, 22, 6]
    """
    return _report(Call(flags.ReportOptions, options))


def _report(call: Call) -> Report:
    targets, draws_file = as_list(call.get("out")), call.get("draws")
    check_targets(Report, targets, call.protected)
    if (
        draws_file is not None
        and Outputs(call.protected).check(draws_file).suffix.lower() != ".parquet"
    ):
        raise InputError(f"--draws {draws_file} must end in .parquet.")
    if example.wants_example(call):
        with example.example_files(call):
            result, draws = audit(call)
        result = replace(example.as_example(result), _protected=())
    else:
        result, draws = audit(call)
    with writing(result._protected) as outputs:
        write(result, targets, outputs)
        if draws_file is not None:
            outputs.parquet(draws_file, [draws], private=True)
    return result


def check(**options: Unpack[flags.CheckOptions]) -> _check.Check:
    """List every problem of the given tables at once, and profile what was read.

    Problems with the tables are the result, not an exception.
    """
    return _check.check(Call(flags.CheckOptions, options))


def apportion(**options: Unpack[flags.ApportionOptions]) -> _apportion.Apportionment:
    """Give seats to ``districts``, and say how many people each is from a change.

    Examples
    --------
    >>> import polars as pl
    >>> totals = pl.DataFrame({"district": ["North", "South"], "population": [180, 80]})
    >>> apportion(districts=totals, seats=5, method="dhondt").districts["to_lose"].to_list()
    [21, 45]
    """
    return _apportion.apportion(Call(flags.ApportionOptions, options))


def synthesize(**options: Unpack[flags.SynthesizeOptions]) -> _synthesize.Synthesis:
    """Write a synthetic census, PES and audit.toml into the folder ``out``."""
    return _synthesize.synthesize(Call(flags.SynthesizeOptions, options))


def simulate(**options: Unpack[flags.SimulateOptions]) -> _simulate.Simulation:
    """Simulate the risk against the share of households surveyed.

    Examples
    --------
    >>> points = simulate(shares=[0.01], disagreement=0).points
    >>> round(points["mean"][0], 3)
    0.03
    """
    return _from_totals(
        Call(flags.SimulateOptions, options), _simulate.Simulation, _simulate.simulate
    )


def plan(**options: Unpack[flags.PlanOptions]) -> _plan.Plan:
    """Find the smallest PES that confirms the seats in a share ``power`` of simulated runs."""
    return _from_totals(Call(flags.PlanOptions, options), _plan.Plan, _plan.plan)


def _from_totals(call: Call, kind: type[_R], run: Callable[[Call], _R]) -> _R:
    targets = as_list(call.get("out"))
    check_targets(kind, targets, call.protected)
    if example.wants_example(call):
        example.use_totals(call)
        result = example.as_example(run(call))
    else:
        result = run(call)
    save(result, *targets)
    return result


def sample(**options: Unpack[flags.SampleOptions]) -> _sample.Sample:
    """Draw the field list into the folder ``out``, with its audit.toml and its commitment."""
    return _sample.sample(Call(flags.SampleOptions, options))


def verify(report: flags.PathLike, **options: Unpack[flags.VerifyOptions]) -> _verify.Verification:
    """Rerun a stored JSON report. A difference is the result, not an exception."""
    return _verify.verify(Path(report).expanduser(), Call(flags.VerifyOptions, options), _report)


def save(result: Result, *paths: flags.PathLike) -> None:
    """Write any result as ``--out`` would, in the formats that the extensions name."""
    check_targets(type(result), paths, result._protected)
    with writing(result._protected) as outputs:
        write(result, paths, outputs)
