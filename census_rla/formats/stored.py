"""The files that users store: JSON reports, plans and commitments, and audit.toml."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from census_rla.base.findings import refusal
from census_rla.base.settings import PathLike
from census_rla.base.version import COMMITMENT_FORMAT, FORMAT
from census_rla.formats.failures import explained
from census_rla.formats.journal import recover


def read_json(path: PathLike, what: str, *keys: str) -> dict[str, Any]:
    """Read a stored report, plan or commitment, which must have the given keys."""
    recover(Path(path).parent)
    if not Path(path).is_file():
        raise refusal("file-not-found", file=path, name=Path(path).name, nearby=[])
    with explained(str(path), (ValueError,)):
        stored = json.loads(Path(path).read_bytes())  # in UTF-16 too, as PowerShell redirects it
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise refusal("stored-file-foreign", file=path, what=what)
    if stored["format"] > (COMMITMENT_FORMAT if what == "commitment" else FORMAT):
        raise refusal("stored-format-too-new", file=path, format=stored["format"])
    if lacking := [key for key in keys if key not in stored]:
        raise refusal("stored-file-incomplete", file=path, what=what, key=lacking[0])
    return stored


def toml_value(item: Any) -> str:
    """Write one value as TOML."""
    if isinstance(item, Mapping):
        pairs = (f"{toml_value(key)} = {toml_value(value)}" for key, value in item.items())
        return "{ " + ", ".join(pairs) + " }"
    # JSON and TOML escape alike, but for the control character DEL.
    return json.dumps(item, ensure_ascii=False).replace("\x7f", "\\u007f")


def config_text(heading: str, settings: Mapping[str, Any]) -> str:
    """Write settings as TOML, leaving out those that are empty."""
    lines = [f"{k} = {toml_value(v)}" for k, v in settings.items() if v not in (None, (), [], {})]
    return "\n".join([*(f"# {line}" for line in heading.splitlines()), *lines, ""])


def with_settings(path: PathLike, news: Mapping[str, Any]) -> str | None:
    """Return audit.toml with some settings set, and all else as it is. None if that fails."""
    keys = "|".join(news)
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        kept = re.sub(rf"(?m)^({keys}) *[=.].*\n?", "", text)
        heading = re.match(r"(#.*\n)*", kept)
        start = heading.end() if heading else 0
        changed = kept[:start] + config_text("", news) + kept[start:]
        return changed if tomllib.loads(changed) == tomllib.loads(text) | dict(news) else None
    except ValueError:
        return None
