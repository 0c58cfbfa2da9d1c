"""The commitment: what is fixed, and safe to publish, before the PES goes to the field."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from datetime import UTC, datetime
from typing import Any

from census_rla.base.checks import as_number
from census_rla.base.codes import STATUS_COLUMNS, Codes, by_value, checked
from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import FIELDWORK, PathLike, Reading, Settings
from census_rla.base.version import COMMITMENT_FORMAT, __version__
from census_rla.core.sampling.draws import sha256
from census_rla.formats.stored import read_json

_TABLES = ("census", "frame", "areas", "districts")
_SEALED = ("census", "districts")
_DAY = r"\d{4}-\d\d-\d\d"


@dataclass(frozen=True)
class Commitment:
    """Fingerprints by table, settings, the seed's hash, and each round's units by stratum.

    ``read`` has the fingerprints of what was read from those tables. Format 1 has none.
    ``missing_totals`` is the missing codes that could be an area's total. Format 3 added them.
    ``dates`` is the day on which each round was drawn. It binds nothing, so any format may have it.

    Format 4 is for areas. ``seals`` has the ``date`` and ``inputs`` of every census that was bound,
    the present one last. ``early`` is whether the sample was drawn without a census, and
    ``first_round`` has the marks of the areas of a round 1 that an office drew itself.
    """

    inputs: dict[str, str]
    settings: dict[str, Any]
    seed_sha256: str
    rounds: list[dict[str, int]]
    read: dict[str, str] | None = None
    missing_totals: list[float] | None = None
    dates: list[str | None] | None = None
    seals: list[dict[str, Any]] | None = None
    early: bool | None = None
    first_round: list[str] | None = None

    @classmethod
    def open(cls, path: PathLike) -> "Commitment":
        """Read commitment.json."""
        kinds: dict[str, type] = {
            "inputs": dict,
            "settings": dict,
            "seed_sha256": str,
            "rounds": list,
        }
        stored = read_json(path, "commitment", *kinds)
        if stored["format"] > 1:
            kinds["read"] = dict
        if stored["format"] == 3:
            kinds["missing_totals"] = list
        if stored["format"] > 3:
            optional = {"missing_totals": list, "early": bool, "first_round": list}
            kinds |= {"seals": list} | {key: optional[key] for key in optional if key in stored}
        if not (
            all(isinstance(stored.get(key), kind) for key, kind in kinds.items())
            and stored["rounds"]
            and ("seals" not in kinds or _seals_fit(stored))
            and all(
                isinstance(sizes, dict)
                and all(isinstance(n, int) and n >= 0 for n in sizes.values())
                for sizes in stored["rounds"]
            )
        ):
            raise refusal("file-altered", file=path, command="sample")
        return cls(**{key: stored[key] for key in kinds}, dates=_dates(stored))

    @property
    def of_areas(self) -> bool:
        """Whether it is for an area survey, whose census can be sealed."""
        return bool(self.settings.get("design") == "cluster")

    @property
    def awaits_seal(self) -> bool:
        """Whether it is for an area survey, and binds no census."""
        return self.of_areas and "census" not in self.inputs

    @property
    def all_seals(self) -> list[dict[str, Any]]:
        """The seals. An older format bound its census when round 1 was drawn."""
        if self.seals is not None:
            return self.seals
        return [{"date": self.by_round()[0]["date"], "inputs": _sealed(self.inputs)}]

    def sealed(self, inputs: dict[str, str], read: dict[str, str]) -> "Commitment":
        """Return the commitment with the census of these ``inputs`` bound as of today."""
        seal: dict[str, Any] = {"date": _today(), "inputs": _sealed(inputs)}
        before = self.inputs.get("districts")
        if self.awaits_seal and before not in (None, inputs.get("districts")):
            seal["replaces"] = {"districts": before}
        return replace(self, inputs=inputs, read=read, seals=[*self.all_seals, seal])

    def by_round(self) -> list[dict[str, Any]]:
        """Return each round's units, and its date if that was recorded."""
        dates = self.dates or [None] * len(self.rounds)
        return [{"units": sum(one.values()), "date": day} for one, day in zip(self.rounds, dates)]

    def dated(self, earlier: "Commitment | None") -> "Commitment":
        """Return the commitment with today's date on every round that is new, or has changed."""
        before = list(zip(earlier.rounds, earlier.by_round())) if earlier else []
        dates = [
            before[n][1]["date"] if n < len(before) and before[n][0] == sizes else _today()
            for n, sizes in enumerate(self.rounds)
        ]
        return replace(self, dates=dates)

    def to_json(self) -> str:
        """Return the text of commitment.json."""
        bound = {key: value for key, value in asdict(self).items() if value is not None}
        number = 1 if self.read is None else 2 if self.missing_totals is None else 3
        number = number if self.seals is None else COMMITMENT_FORMAT
        return json.dumps({"format": number, "version": __version__, **bound}, indent=2) + "\n"

    def require_settings(
        self, path: PathLike, settings: Settings, reading: Reading, seed: str, stored: Iterable[str]
    ) -> None:
        """Refuse other settings or another seed. ``stored`` is audit.toml's missing codes."""
        # Format 1 has no missing codes, so those that audit.toml holds stand in for them.
        before = {field.name: field.default for field in fields(Settings)}
        before |= {"missing": possible_counts(stored, settings)} | self.settings
        now = committed_settings(settings, reading)
        # Codes and a procedure for movers may be added later. The verdict names them.
        now["movers"] = now["movers"] if before["movers"] else None
        # Nor is the layout of a census known before it is sealed.
        for name in ["codes", *["rows", "column"] * (self.awaits_seal and self.seals is not None)]:
            before.pop(name, None)
        changes = [
            Finding("setting-changed", name=name, now=_shown(now.get(name)), before=_shown(value))
            for name, value in before.items()
            if now.get(name) != value
        ]
        changes += [
            Finding("code-changed", group=group, value=value, meaning=meaning)
            for group in self._codes
            for value, meaning in by_value(self._codes, group).items()
            if by_value(reading.codes, group).get(value) != meaning
        ]
        if now["missing"] != before["missing"]:
            changes.append(Finding("missing-code-changed"))
        if sha256(seed) != self.seed_sha256:
            changes.append(Finding("seed-changed"))
        _refuse(path, changes)

    @property
    def _codes(self) -> Codes:
        return checked("codes", self.settings.get("codes", {}))

    def late_codes(self, codes: Codes, group: str) -> set[str]:
        """Return a group's codes that were first given after the commitment."""
        return by_value(codes, group).keys() - by_value(self._codes, group).keys()

    def require_missing_totals(
        self, path: PathLike, given: Iterable[str], stored: Iterable[str]
    ) -> list[Finding]:
        """Refuse other missing codes for a PES of area totals. ``stored`` is audit.toml's."""
        now = possible_totals(given)
        before = possible_totals(stored) if self.missing_totals is None else self.missing_totals
        if now != before:
            raise refusal("missing-codes-not-those-committed", file=path)
        if now and self.missing_totals is None:
            return [Finding("missing-codes-not-committed", codes=[f"{code:g}" for code in now])]
        return []

    def require_files(self, path: PathLike, inputs: Mapping[str, Mapping[str, Any]]) -> None:
        """Refuse tables whose bytes are not those committed to."""
        changes = []
        now = fingerprints(inputs)
        unbound = _SEALED if self.awaits_seal else ["census"]
        for name in _TABLES:
            if name in self.inputs and now.get(name) != self.inputs[name]:
                changes.append(Finding("table-changed", table=name, given=name in now))
            elif name in now and name not in (*self.inputs, *unbound):
                changes.append(Finding("table-added", table=name))
        by_seal = self.of_areas and all(one.values["table"] in _SEALED for one in changes)
        _refuse(path, changes, by_seal=by_seal)

    def require_read(self, path: PathLike, read: Mapping[str, str]) -> None:
        """Refuse the committed bytes read in another way."""
        other = [name for name, digest in (self.read or {}).items() if read.get(name) != digest]
        if other:
            raise refusal("reading-not-as-committed", file=path, parts=other)


def _today() -> str:
    return datetime.now(UTC).date().isoformat()


def _sealed(inputs: Mapping[str, str]) -> dict[str, str]:
    return {name: inputs[name] for name in _SEALED if name in inputs}


def _seals_fit(stored: Mapping[str, Any]) -> bool:
    """Whether each seal has a day, and the last is of the census that is bound."""
    seals = stored["seals"]
    if not all(
        isinstance(one, dict) and re.fullmatch(f"{_DAY}|None", str(one.get("date", "")))
        for one in seals
    ):
        return False
    if "census" not in stored["inputs"]:
        return not seals
    return bool(seals and seals[-1].get("inputs") == _sealed(stored["inputs"]))


def _dates(stored: Mapping[str, Any]) -> list[str | None] | None:
    """An earlier release records none, and drops them when it adds a round."""
    dates = stored.get("dates")
    if not isinstance(dates, list) or len(dates) != len(stored["rounds"]):
        return None
    return [day if re.fullmatch(_DAY, str(day)) else None for day in dates]


def fingerprints(inputs: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Return the SHA-256 of each table that a commitment covers."""
    return {name: inputs[name]["sha256"] for name in _TABLES if name in inputs}


def committed_settings(settings: Settings, reading: Reading) -> dict[str, Any]:
    """Return what steers the audit. How the PES's own file is laid out does not, and stays free."""
    free = (*(f"{table}." for table in (*FIELDWORK, "sizes")), *STATUS_COLUMNS.values())
    free += ("match_probability", "correct_probability")
    columns = {role: name for role, name in reading.column.items() if not role.startswith(free)}
    missing = possible_counts(reading.missing, settings)
    return asdict(settings) | {
        "rows": reading.rows,
        "column": columns,
        "missing": missing,
        "codes": reading.codes,
    }


def possible_counts(codes: Iterable[str], settings: Settings) -> list[int]:
    """Return the missing codes that could also be a household's residents."""
    most = settings.gmax if settings.over_gmax == "refuse" else math.inf
    numbers = (as_number(code) for code in codes)
    return sorted({int(n) for n in numbers if n is not None and n % 1 == 0 and 0 <= n <= most})


def possible_totals(codes: Iterable[str]) -> list[float]:
    """Return the missing codes that could also be an area's total, which nothing bounds."""
    return sorted({n for n in map(as_number, codes) if n is not None and 0 <= n < math.inf})


def _refuse(path: PathLike, changes: list[Finding], *, by_seal: bool = False) -> None:
    if changes:
        raise refusal("audit-not-as-committed", file=path, changes=changes, by_seal=by_seal)


def _shown(value: Any) -> str | None:
    if isinstance(value, list):
        value = ",".join(map(str, value))
    return None if value in (None, {}, "") else str(value)
