"""The request of each census command, with the checks that span several settings."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from census_rla.api.given import Given
from census_rla.base import checks
from census_rla.base.checks import as_list, pairs
from census_rla.base.errors import InputError, flag, listing
from census_rla.base.settings import SHORTEST_SEED, Inputs, Settings
from census_rla.census.audit.check import CheckRequest
from census_rla.census.audit.loading import ReportRequest
from census_rla.census.designs import design_for
from census_rla.census.designs.design import Design
from census_rla.census.planning.error_model import ErrorModel
from census_rla.census.planning.synthesize import SynthesizeRequest
from census_rla.census.planning.synthetic_areas import Fieldwork
from census_rla.census.planning.synthetic_census import SYNTHETIC_GMAX
from census_rla.census.planning.truths import SimulationRequest
from census_rla.census.record.sample import SampleRequest
from census_rla.census.record.sizes import read_plan
from census_rla.formats.locate import found_at, paths_of
from census_rla.options import SampleOptions

_RULE = ("gmax", "seats", "method")
# What a synthetic dual-system survey has to find, and the share of a subsampled area.
_MATCHED_ERRORS = {"omitted": 0.02, "pes_omitted": 0.03, "erroneous": 0.01}
_SUBSAMPLE = 0.5
_R = TypeVar("_R", bound=SimulationRequest)


def _settings(given: Given, command: str) -> Settings:
    given.require(command, *_RULE)
    return design_for(given.build(Settings)).settings


def _stored_missing(given: Given) -> tuple[str, ...]:
    return checks.items("missing", given.stored.get("missing"))


def report_request(given: Given) -> ReportRequest:
    """Return what ``report`` is asked."""
    given.require("report", "census", "pes", *_RULE)
    if "commitment" in given.values:
        given.require("--commitment", "seed")
    settings, missing = _settings(given, "report"), _stored_missing(given)
    return given.build(
        ReportRequest, inputs=given.inputs, settings=settings, stored_missing=missing
    )


def check_request(given: Given) -> CheckRequest:
    """Return what ``check`` is asked. Stand-ins fill in for the settings that were not given."""
    if not given.tables:
        raise InputError(
            "check needs a table: give --census, --pes, --frame, --areas or --districts."
        )
    lacking = tuple(name for name in ("census", "pes", *_RULE) if name not in given.values)
    given.values = {"gmax": 1, "seats": 1, "method": "dhondt"} | given.values
    settings = _settings(given, "check")
    return given.build(CheckRequest, inputs=given.inputs, settings=settings, lacking=lacking)


def simulation_request(kind: type[_R], given: Given, command: str, **others: Any) -> _R:
    """Return what ``simulate`` or ``plan`` is asked."""
    settings = _settings(given, command)
    design = design_for(settings)
    if obstacle := design.obstacle():
        raise InputError(f"{command} needs a design whose risk can be calculated. {obstacle}")
    if not design.simulable:
        raise InputError(
            f"{command} draws households by srs, and whole areas by srs or PPS. Change --selection."
        )
    if "truth" in given.values:
        given.require("--truth", "census")
        if clashes := [flag(f.name) for f in fields(ErrorModel) if f.name in given.explicit]:
            raise InputError(
                f"--truth replaces the synthetic errors. Leave out {listing(clashes)}."
            )
    if "census" not in given.tables and set(given.tables) != {"districts"}:
        raise InputError(
            f"{command} needs --census, or --districts alone for synthetic households."
        )
    # A seed from audit.toml may be a committed secret, and so is not recorded.
    others["open_seed"] = given.values["seed"] if "seed" in given.explicit else None
    model = given.build(ErrorModel)
    return given.build(kind, inputs=_truth_as_pes(given), settings=settings, model=model, **others)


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
    given.require("synthesize", "districts", "seats", "method", "out")
    given.values.setdefault("gmax", SYNTHETIC_GMAX)
    design = design_for(_settings(given, "synthesize"))
    given.values = design.synthetic_settings() | given.values
    fieldwork = _fieldwork(given, design)
    if design.by_area and given.values.get("outside_frame"):
        raise InputError(
            "--outside-frame needs a household frame: use --design simple or stratified."
        )
    common, named = _sampling_shares(given.values.get("share", ()))
    if named and not design.stratified:
        raise InputError("A --share for each district needs --design stratified or cluster.")
    return given.build(
        SynthesizeRequest,
        inputs=given.inputs,
        settings=given.build(Settings),
        model=given.build(ErrorModel),
        stated=frozenset(given.values),
        share=common,
        district_shares=named,
        fieldwork=fieldwork,
    )


def _fieldwork(given: Given, design: Design) -> Fieldwork | None:
    """Return the fieldwork to make, if any setting speaks of a real area survey."""
    settings = design.settings
    named = [item.name for item in fields(Fieldwork) if item.name in given.values]
    if not design.by_area and (named or not design.selection.equal):
        raise InputError(
            f"synthesize takes {flag(named[0] if named else 'selection')} only with --design "
            "cluster."
        )
    if design.selection.simulate is None:
        raise InputError(
            f"synthesize cannot draw by --selection {settings.selection}. Try pivotal."
        )
    defaults = {} if design.policy else _MATCHED_ERRORS
    if settings.subsampled:
        defaults = defaults | {"subsample": _SUBSAMPLE}
    if named or defaults or settings.cap_areas or not design.selection.equal:
        return Fieldwork(**defaults | {name: given.values[name] for name in named})
    return None


def _sampling_shares(value: Any) -> tuple[float, dict[str, Any]]:
    """Split --share into the share of every district, and those of named ones."""
    items = [] if isinstance(value, Mapping) else as_list(value)
    common = [0.01, *(item for item in items if "=" not in str(item))][-1]
    named = value if isinstance(value, Mapping) else [item for item in items if "=" in str(item)]
    try:
        return float(common), pairs("share", named)
    except ValueError:
        raise InputError(f"--share {common} is not a number. Write 1% as 0.01.") from None


def sample_request(given: Given) -> SampleRequest:
    """Return what ``sample`` is asked. A plan's settings win over audit.toml."""
    path, planned = given.values.get("plan"), None
    if given.values.get("next_round"):
        if "plan" in given.explicit:
            raise InputError("--next-round chooses its own spread. Leave out --plan.")
        if "commitment" in given.values:
            given.values.setdefault("out", Path(given.values["commitment"]).parent)
        given.require("--next-round", "out", "census", "pes")
        if missing := [p for p in paths_of(given.values["pes"]) if not found_at(p)]:
            raise InputError(
                f"{missing[0]}: no such file. A next round needs the PES of every round so far. "
                "Give it with --pes."
            )
        path, given.values["size"] = (
            None,
            given.values["size"] if "size" in given.explicit else None,
        )
    elif "out" not in given.values:
        given.require("sample", "out")
    elif {"size", "plan"} <= given.explicit.keys() or not (path or "size" in given.values):
        raise InputError("sample needs either --size or --plan.")
    if path and "size" not in given.explicit:
        planned = read_plan(path)
        given = Given(SampleOptions, given.explicit, planned.settings)
        wrong = [f"{flag(k)} {v}" for k, v in planned.settings.items() if given.values[k] != v]
        if wrong:
            raise InputError(
                f"{path} was made for {listing(wrong)}. Leave the flag out, or plan again."
            )
    settings = _settings(given, "sample")
    design = design_for(settings)
    if not design.drawable:
        raise InputError(
            "sample draws households by srs, and whole areas by srs or --selection pivotal. Change "
            "--selection, and leave out --subsampled."
        )
    if "frame" not in given.tables or design.by_area:
        given.require("sample", "census")
    if 0 < len(given.values.get("seed", "")) < SHORTEST_SEED:
        raise InputError(
            f"--seed has fewer than {SHORTEST_SEED} characters, so it could be guessed from its "
            "published hash. Give a long random one, or leave --seed out to have one made."
        )
    return given.build(
        SampleRequest,
        inputs=given.inputs,
        settings=settings,
        plan=planned,
        stored_missing=_stored_missing(given),
    )
