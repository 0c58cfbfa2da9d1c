"""Reading and writing audit.toml."""

import json
import math
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from census_rla.base import checks
from census_rla.base.checks import as_list
from census_rla.base.findings import Finding, refusal
from census_rla.base.long_paths import usual
from census_rla.base.settings import PathLike
from census_rla.formats.failures import explained
from census_rla.formats.journal import recover
from census_rla.formats.text.encodings import detect_encoding
from census_rla.options import COMMANDS, SPELLINGS, Flag, Terminal, flags_of


def read_config(path: PathLike, flags: Mapping[str, Flag]) -> dict[str, Any]:
    """Return the settings among ``flags`` that a file has. Other commands' keys are passed over."""
    file = Path(path)
    recover(file.parent)
    if not file.is_file():
        raise refusal("config-not-found", file=path)
    with explained(str(path), (UnicodeError,)):
        guessed: list[Finding] = []
        encoding = detect_encoding(file, str(path), None, guessed)
        text = file.read_text(encoding=encoding).lstrip("\ufeff").rstrip("\x1a")
    try:
        # Word processors put no-break spaces around the equals sign.
        document = tomllib.loads(re.sub(r"(?m)^([\w-]+)[ \xa0]*=[ \xa0]*", r"\1 = ", text))
    except tomllib.TOMLDecodeError as error:
        raise refusal("config-not-toml", file=path, reason=str(error)) from None
    known = {name for options in (*COMMANDS.values(), Terminal) for name in flags_of(options)}
    settings = {}
    for written, value in document.items():
        key = written.lower().replace("-", "_")
        key = SPELLINGS.get(key, key)
        if key not in known - {"config"}:
            raise refusal("config-key-not-known", file=path, written=written, key=key, known=known)
        if guessed and key == "seed" and not str(value).isascii():
            raise refusal("config-seed-not-utf8", file=path)
        if key in settings:
            raise refusal("config-key-repeated", file=path, key=key)
        if key in flags:
            settings[key] = _convert(file, key, value, flags[key])
    return settings


def _convert(file: Path, key: str, value: Any, flag: Flag) -> Any:
    if flag.kind in ("table", "path"):
        paths = as_list(value)
        if (
            not paths
            or not all(isinstance(p, str) and p.strip() for p in paths)
            or (len(paths) > 1 and not flag.repeat)
        ):
            raise refusal("config-path-needed", file=file, key=key)
        escaped = (path for path in paths if re.search(r"[\x00-\x1f]", path))
        if not all(os.path.exists(file.parent / path) for path in escaped):  # noqa: PTH110
            raise refusal("config-path-has-escape", file=file, key=key)
        paths = [checks.paths(p.strip().replace("\\", "/")) for p in paths]
        paths = checks.paths([str(Path(usual(file)).parent / usual(p)) for p in paths])
        return paths if len(paths) > 1 else paths[0]
    if isinstance(value, str) and flag.kind in ("int", "float", "switch"):
        with suppress(ValueError):  # refused below
            value = json.loads(value.lower())
    number = isinstance(value, int | float) and not isinstance(value, bool)
    fits = {
        "int": number and math.isfinite(value) and value == int(value),
        "float": number,
        "switch": isinstance(value, bool),
        "text": isinstance(value, str)
        or (number and isinstance(value, int))
        or (flag.repeat and isinstance(value, list | dict)),
    }
    if not fits.get(flag.kind, True):
        raise refusal("config-type-wrong", file=file, key=key, kind=flag.kind)
    return str(value) if flag.kind == "text" and number else value
