"""Find sql/, schemas/ and the example, in a checkout or inside the installed package."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema

_PACKAGE = Path(__file__).resolve().parents[1]


def resource(*parts: str) -> Path:
    """Return the path of a file that ships with the package."""
    installed = _PACKAGE / "_data"
    return (installed if installed.is_dir() else _PACKAGE.parent).joinpath(*parts)


@cache
def query(name: str) -> str:
    """Return the text of ``sql/NAME.sql``."""
    return resource("sql", f"{name}.sql").read_text(encoding="utf-8")


@cache
def schema(table: str) -> "DataFrameSchema":
    """Return the pandera schema in ``schemas/TABLE.yaml``."""
    from pandera.polars import DataFrameSchema

    return DataFrameSchema.from_yaml(resource("schemas", f"{table}.yaml"))
