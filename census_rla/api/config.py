"""Reading and writing audit.toml."""

import json
import math
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from census_rla.base import checks
from census_rla.base.checks import as_list
from census_rla.base.errors import InputError, suggestion
from census_rla.base.settings import PathLike
from census_rla.formats.encodings import detect_encoding
from census_rla.formats.failures import explained
from census_rla.options import COMMANDS, Flag, Terminal, flags_of

_WANTED = {
    "int": "a whole number",
    "float": "a number",
    "switch": "true or false",
    "text": "text in quotes",
}


def read_config(path: PathLike, flags: Mapping[str, Flag]) -> dict[str, Any]:
    """Return the settings among ``flags`` that a file has. Other commands' keys are passed over."""
    file = Path(path)
    if not file.is_file():
        raise InputError(f"--config {path}: no such file. Check the path.")
    with explained(str(path), (UnicodeError,)):
        guessed: list[str] = []
        encoding = detect_encoding(file, str(path), None, guessed)
        text = file.read_text(encoding=encoding).lstrip("\ufeff").rstrip("\x1a")
    try:
        # Word processors put no-break spaces around the equals sign.
        document = tomllib.loads(re.sub(r"(?m)^([\w-]+)[ \xa0]*=[ \xa0]*", r"\1 = ", text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = value, with text in straight quotes, "
            "a point for decimals, and / in paths."
        ) from None
    known = {name for options in (*COMMANDS.values(), Terminal) for name in flags_of(options)}
    settings = {}
    for written, value in document.items():
        key = written.lower().replace("-", "_")
        if key not in known - {"config"}:
            hint = suggestion(key, known) or " The keys are the flags, with underscores."
            raise InputError(f"{path}: {written} is not a setting.{hint}")
        if guessed and key == "seed" and not str(value).isascii():
            raise InputError(
                f"{path} is not UTF-8, so its seed could be misread. Save it as UTF-8."
            )
        if key in settings:
            raise InputError(f"{path}: {key} is set twice. Keep one.")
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
            raise InputError(f"{file}: {key} must be a path in quotes.")
        if any(re.search(r"[\x00-\x1f]", path) for path in paths):
            raise InputError(
                f"{file}: the path of {key} has a backslash that TOML reads as an escape. "
                "Write / instead, or use single quotes."
            )
        paths = [str(file.parent / checks.paths(p.strip().replace("\\", "/"))) for p in paths]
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
        raise InputError(f"{file}: {key} must be {_WANTED[flag.kind]}.")
    return str(value) if flag.kind == "text" and number else value
