"""What a user gave to one command, checked, and made into dataclasses."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from census_rla.api.config import read_config
from census_rla.base.checks import paths
from census_rla.base.codes import combined
from census_rla.base.findings import Finding, refusal
from census_rla.base.phrases import suggestion
from census_rla.base.settings import Inputs, Reading, Resources
from census_rla.core.seats import kind_of, rule_for
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.rule import SeatRule
from census_rla.formats.locate import paths_of
from census_rla.options import SPELLINGS, flags_of
from census_rla.tables.extract.columns import column_map, header_key

_T = TypeVar("_T")


class Given:
    """Keywords first, then the settings ``adopted`` from a plan, then those of ``config``."""

    def __init__(
        self, options: Any, keywords: Mapping[str, Any], adopted: Mapping[str, Any] | None = None
    ) -> None:
        self._flags = flags_of(options)
        keywords = {SPELLINGS.get(name, name): value for name, value in keywords.items()}
        for name in keywords:
            if name not in self._flags:
                raise TypeError(f"unexpected keyword {name}.{suggestion(name, self._flags)}")
        self.explicit = {
            name: paths(value) if self._flags[name].kind in ("path", "table") else value
            for name, value in keywords.items()
            if value is not None
        }
        config = self.explicit.get("config")
        self.stored = read_config(config, self._flags) if config else {}
        merged = {**self.stored, **(adopted or {}), **self.explicit}
        self.values = {name: self._flags[name].check(name, v) for name, v in merged.items()}
        if "column" in self.stored:
            stored = self._flags["column"].check("column", self.stored["column"])
            self.values["column"] = stored | self.values["column"]
        if "codes" in self.stored:
            stored = self._flags["codes"].check("codes", self.stored["codes"])
            self.values["codes"] = combined(stored, self.values["codes"])

    def require(self, reason: str | Finding, *names: str) -> None:
        """Refuse if any of the named settings is missing."""
        if missing := [name for name in names if name not in self.values]:
            raise refusal("settings-missing", reason=reason, names=missing)

    def build(self, kind: type[_T], **others: Any) -> _T:
        """Make a dataclass from ``others``, and from the settings named like its other fields."""
        names = (item.name for item in fields(kind))  # type: ignore[arg-type]
        return kind(**{name: self.values[name] for name in names if name in self.values} | others)

    @property
    def tables(self) -> dict[str, Any]:
        """The tables that were given."""
        return {k: v for k, v in self.values.items() if self._flags[k].kind == "table"}

    @property
    def inputs(self) -> Inputs:
        """The tables, with how to read them and the paths that no output may replace."""
        sources = [
            *self.tables.values(),
            *map(self.values.get, ("config", "plan", "commitment", "map")),
        ]
        reading = self.build(Reading, column=column_map(self.values.get("column", {})))
        if reading.by and not reading.post_strata:
            raise refusal("settings-missing", reason="--by", names=["post_strata"])
        grouping = set(map(header_key, (*reading.post_strata, *reading.by)))
        for name in (name for name in reading.breaks if header_key(name) not in grouping):
            raise refusal("breaks-without-column", column=name)
        return Inputs(
            self.tables,
            reading,
            self.build(Resources),
            bool(self.values.get("synthetic")),
            tuple(str(Path(p).absolute()) for s in sources for p in paths_of(s)),
            self._kind_of_rule.most_districts,
        )

    @property
    def _kind_of_rule(self) -> type[SeatRule]:
        return kind_of(str(self.values.get("method")))

    @property
    def of_rule(self) -> tuple[str, ...]:
        """The settings that the seat rule needs."""
        return ("seats", "method") if self._kind_of_rule.fixed_house else ("method",)

    def law(self) -> SeatLaw:
        """Return the seat law, and refuse its settings if they do not go together."""
        if "rounding" in self._kind_of_rule.own_settings:
            self.values.setdefault("rounding", "nearest")
        return rule_for(self.build(SeatLaw)).law
