"""Find catalogue/, sql/, schemas/, reviewer/ and the examples, in a checkout or once installed."""

from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def resource(*parts: str) -> Path:
    """Return the path of a file that ships with the package."""
    installed = _PACKAGE / "_data"
    return (installed if installed.is_dir() else _PACKAGE.parent).joinpath(*parts)


@cache
def query(name: str) -> str:
    """Return the text of ``sql/NAME.sql``."""
    return resource("sql", f"{name}.sql").read_text(encoding="utf-8")
