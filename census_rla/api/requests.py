"""The request of each census command, with the checks that span several settings."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from census_rla.api.given import Given
from census_rla.base import checks
from census_rla.base.checks import as_list, pairs
from census_rla.base.findings import refusal
from census_rla.base.phrases import flag
from census_rla.base.settings import SHORTEST_SEED, Inputs, Settings, usual_area_error
from census_rla.census.audit.check import CheckRequest
from census_rla.census.audit.loading import ReportRequest
from census_rla.census.planning.planner import PlanRequest
from census_rla.census.planning.simulators import simulating
from census_rla.census.record.commitment import Commitment
from census_rla.census.record.drawing import drawing_of
from census_rla.census.record.sample import SampleRequest
from census_rla.census.record.seal import SealRequest
from census_rla.census.record.sizes import read_plan
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import DISTRICT_TESTS, Design
from census_rla.census.sample.intervals import DUAL_SYSTEM
from census_rla.census.synthetic.error_model import (
    MATCHED_ERRORS,
    ErrorModel,
    Fieldwork,
    SimulationRequest,
)
from census_rla.census.synthetic.surveys import synthetic_survey
from census_rla.census.synthetic.synthesize import SynthesizeRequest
from census_rla.census.synthetic.totals import SYNTHETIC_GMAX
from census_rla.formats.locate import found_at, paths_of
from census_rla.options import Machine, ReportOptions, SampleOptions, flags_of

_R = TypeVar("_R", bound=SimulationRequest)
_BUDGETS = ("size", "size_areas", "sizes")
_SIZES = ("plan", "sizes", "size")


def settings_of(given: Given, command: str) -> Settings:
    """Return the test's settings, and refuse any that are missing or do not go together."""
    given.require(command, "gmax", *given.of_rule)
    law = given.law()
    DISTRICT_TESTS[given.build(Settings).district_test].require_fit(law)
    given.values.setdefault("expected_area_error", usual_area_error(given.values.get("area_cap")))
    return design_for(given.build(Settings)).settings


def _stored_missing(given: Given) -> tuple[str, ...]:
    return checks.items("missing", given.stored.get("missing"))


def report_request(given: Given) -> ReportRequest:
    """Return what ``report`` is asked."""
    given.require("report", "census", "pes", "gmax", *given.of_rule)
    if given.values.get("official_estimate"):
        given.require("--official-estimate", "districts")
    if "commitment" in given.values:
        given.require("--commitment", "seed")
    settings, missing = settings_of(given, "report"), _stored_missing(given)
    if given.values.get("sensitivity") and not design_for(settings).under_each_cap():
        raise refusal("setting-needs-areas", flag="--sensitivity")
    return given.build(
        ReportRequest, inputs=given.inputs, settings=settings, stored_missing=missing
    )


def check_request(given: Given) -> CheckRequest:
    """Return what ``check`` is asked. Stand-ins fill in for the settings that were not given."""
    if not given.tables:
        raise refusal("check-needs-table")
    needed = ("census", "pes", "gmax", *given.of_rule)
    lacking = tuple(name for name in needed if name not in given.values)
    unstored = ("config", "problems", *flags_of(Machine))
    stated = {name: value for name, value in given.values.items() if name not in unstored}
    matched = bool({"e_sample", "movers", "codes"} & stated.keys())
    by_area = matched or "sampled" in stated
    stand_ins = {"gmax": 1, "seats": 1, "method": "dhondt"}
    stand_ins = {name: value for name, value in stand_ins.items() if name in lacking}
    stand_ins |= {"design": "cluster"} if by_area else {}
    given.values = stand_ins | given.values
    request = given.build(
        CheckRequest,
        inputs=given.inputs,
        settings=settings_of(given, "check"),
        lacking=lacking,
        stated=stated,
        configured="config" in given.values,
    )
    return request.as_area_survey(matched=matched) if by_area else request


def simulation_request(kind: type[_R], given: Given, command: str, **others: Any) -> _R:
    """Return what ``simulate`` or ``plan`` is asked."""
    settings = settings_of(given, command)
    design = design_for(settings)
    if design.obstacles():
        raise refusal("design-without-risk", command=command, obstacle=design.obstacle())
    simulating(design).require_simulable(command)
    if "truth" in given.values:
        given.require("--truth", "census")
        errors = [*(item.name for item in fields(ErrorModel)), *MATCHED_ERRORS]
        clashes = [name for name in errors if name in given.explicit]
        if clashes:
            raise refusal("truth-with-errors", names=clashes)
    alone = {"districts", "sizes", *["areas"] * (design.unit == "area")}
    if "census" not in given.tables and not {"districts"} <= given.tables.keys() <= alone:
        raise refusal("simulation-needs-census", command=command)
    # A seed from audit.toml may be a committed secret, and so is not recorded.
    others["open_seed"] = given.values["seed"] if "seed" in given.explicit else None
    model = _error_model(given)
    others["fieldwork"] = None if "truth" in given.values else _matching_errors(given, design)
    return given.build(kind, inputs=_truth_as_pes(given), settings=settings, model=model, **others)


def plan_request(given: Given) -> PlanRequest:
    """Return what ``plan`` is asked. A budget that was typed wins over audit.toml's."""
    typed = [name for name in _BUDGETS if name in given.explicit]
    budgets = typed or [name for name in _BUDGETS if name in given.values]
    if len(budgets) > 1:
        raise refusal("budgets-exclusive", names=budgets)
    given.values = {k: v for k, v in given.values.items() if k in budgets or k not in _BUDGETS}
    design = design_for(settings_of(given, "plan"))
    if "size_areas" in budgets and design.unit != "area":
        raise refusal("setting-needs-areas", flag="--size-areas")
    if "sizes" in budgets and not design.has_strata:
        raise refusal("setting-needs-strata", name="sizes")
    tuned = "expected_disagreement" not in given.values
    return simulation_request(PlanRequest, given, "plan", tuned=tuned)


def _matching_errors(given: Given, design: Design) -> Fieldwork | None:
    """Return the omissions and erroneous records to simulate, which a dual-system survey has."""
    errors = {name: given.values[name] for name in MATCHED_ERRORS if name in given.values}
    if design.unit != "area":
        for name in errors.keys() & given.explicit.keys():
            raise refusal("setting-needs-areas", flag=flag(name))
        return None
    errors = (MATCHED_ERRORS if design.policy is DUAL_SYSTEM else {}) | errors
    return Fieldwork(**errors) if any(errors.values()) else None


def _truth_as_pes(given: Given) -> Inputs:
    """Return the inputs with --truth, and the names of its columns, in the place of a PES's."""
    column = given.values.get("column", {})
    own = {
        f"pes.{key[6:]}": name for key, name in column.items() if key.lower().startswith("truth.")
    }
    given.values["column"] = own | {
        key: name for key, name in column.items() if not key.lower().startswith(("truth.", "pes."))
    }
    sources = {"pes" if name == "truth" else name: table for name, table in given.tables.items()}
    return replace(given.inputs, sources=sources)


def synthesize_request(given: Given) -> SynthesizeRequest:
    """Return what ``synthesize`` is asked."""
    given.require("synthesize", "districts", *given.of_rule, "out")
    given.values.setdefault("gmax", SYNTHETIC_GMAX)
    stated = frozenset(given.values)
    synthetic = synthetic_survey(design_for(settings_of(given, "synthesize")))
    given.values = synthetic.defaults() | given.values
    names = (item.name for item in fields(Fieldwork))
    errors = synthetic.fieldwork(
        {name: given.values[name] for name in names if name in given.values}
    )
    common, named = _shares(given, "share", 0.01)
    outside = bool(given.values.get("outside_frame"))
    synthetic.check(outside_frame=outside, shares_by_district=bool(named))
    return given.build(
        SynthesizeRequest,
        inputs=given.inputs,
        settings=given.build(Settings),
        model=_error_model(given),
        stated=stated | set(synthetic.defaults()),
        share=common,
        district_shares=named,
        fieldwork=None if errors is None else Fieldwork(**errors),
    )


def _error_model(given: Given) -> ErrorModel:
    national, named = _shares(given, "undercount", 0.0)
    if not abs(national) < 1:
        raise refusal("undercount-not-share")
    return given.build(ErrorModel, undercount=named, national_undercount=national)


def _shares(given: Given, name: str, default: float) -> tuple[float, dict[str, Any]]:
    """Split a flag's values into the share of every district, and those of named ones."""
    value = given.values.get(name, ())
    items = [] if isinstance(value, Mapping) else as_list(value)
    common = [default, *(item for item in items if "=" not in str(item))][-1]
    named = value if isinstance(value, Mapping) else [item for item in items if "=" in str(item)]
    try:
        return float(common), pairs(name, named)
    except ValueError:
        raise refusal("share-not-number", share=common, flag=name) from None


def sample_request(given: Given) -> SampleRequest:
    """Return what ``sample`` is asked. A plan's settings win over audit.toml."""
    further = bool(given.values.get("next_round"))
    source = _for_a_further_round(given) if further else _source_of_sizes(given)
    planned = None
    if source == "plan":
        path = given.values["plan"]
        planned = read_plan(path)
        given = Given(SampleOptions, given.explicit, planned.settings)
        wrong = [f"{flag(k)} {v}" for k, v in planned.settings.items() if given.values[k] != v]
        if wrong:
            raise refusal("plan-for-other-settings", file=path, flags=wrong)
    for name in {"size", "sizes"} - {source}:
        given.values.pop(name, None)
    settings = settings_of(given, "sample")
    design = design_for(settings)
    for name in ("sizes", "focus"):
        if name in given.values and not design.has_strata:
            raise refusal("setting-needs-strata", name=name)
    if not further:
        given.require("sample", *drawing_of(design).tables_to_draw(given.tables))
    if 0 < len(given.values.get("seed", "")) < SHORTEST_SEED:
        raise refusal("seed-too-short", least=SHORTEST_SEED)
    return given.build(
        SampleRequest,
        inputs=given.inputs,
        settings=settings,
        plan=planned,
        stored_missing=_stored_missing(given),
    )


def _source_of_sizes(given: Given) -> str:
    """Return the one setting that gives a first round its sizes. A flag wins over audit.toml."""
    given.require("sample", "out")
    if given.explicit.keys() & {"aim", "focus"}:
        raise refusal("aim-needs-round")
    typed = [name for name in _SIZES if name in given.explicit]
    found = typed or [name for name in _SIZES if name in given.values]
    if len(typed) > 1 or not found:
        raise refusal("sample-needs-size")
    return found[0]


def _for_a_further_round(given: Given) -> str | None:
    """Refuse what --next-round cannot do. Returns "size" if that was typed."""
    for name in given.explicit.keys() & {"plan", "sizes"}:
        raise refusal("round-with-plan", name=name)
    if "commitment" in given.values:
        path = given.values["commitment"]
        given.values.setdefault("out", Path(path).parent)
        if Commitment.open(path).awaits_seal:
            raise refusal("round-needs-seal", file=path)
    given.require("--next-round", "out", "census", "pes")
    for file in (file for file in paths_of(given.values["pes"]) if not found_at(file)):
        raise refusal("round-needs-pes-file", file=file)
    return "size" if "size" in given.explicit else None


def seal_request(typed: Given) -> SealRequest:
    """Return what ``seal`` is asked. The audit's settings come from audit.toml alone."""
    typed.require("seal", "config", "census")
    given = Given(ReportOptions, typed.explicit)
    if not {"commitment", "seed"} <= given.values.keys():
        raise refusal("seal-needs-commitment", file=given.values["config"])
    unstored = ("config", *flags_of(Machine))
    return given.build(
        SealRequest,
        inputs=given.inputs,
        settings=settings_of(given, "seal"),
        stored_missing=_stored_missing(given),
        news={name: given.values[name] for name in typed.explicit if name not in unstored},
    )
