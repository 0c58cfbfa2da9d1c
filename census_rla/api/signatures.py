"""Real signatures and keyword descriptions, from ``census_rla.options``."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from census_rla.options import ARGUMENTS, Flag, flags_of

_F = TypeVar("_F", bound=Callable[..., Any])
_TYPES = {
    "table": "path, list of paths, polars or pandas frame, or DuckDB relation",
    "path": "path",
    "int": "int",
    "float": "float",
    "text": "str",
    "list": "str, number or list",
    "switch": "bool",
}
_INTRO = (
    "A keyword that is left out, or None, takes its value from ``config``, or else the default in "
    "parentheses."
)


def _describe(name: str, spec: Flag) -> str:
    kind = _TYPES[spec.kind]
    if "=" in spec.value:
        kind = f"dict, or list of {spec.value!r}"
    elif spec.repeat and spec.kind in ("path", "text"):
        kind += " or list"
    text = re.sub(r"--([a-z-]+)", lambda flag: f"``{flag[1].replace('-', '_')}``", spec.help)
    if spec.kind == "table" and re.match(r"\w+, ", text):
        text = f"the columns {text}"
    return f"{name} : {kind}\n{textwrap.indent(textwrap.fill(text, 80), '    ')}"


def keywords_of(options: Any) -> Callable[[_F], _F]:
    """Show a function's ``**options`` to ``help`` and to notebooks, one by one."""

    def document(function: _F) -> _F:
        own, flags = inspect.signature(function), flags_of(options)
        leading = dict([ARGUMENTS[options]]) if options in ARGUMENTS else {}
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [
            *(own.parameters[name].replace(annotation=own.empty) for name in leading),
            *(inspect.Parameter(name, keyword, default=None) for name in flags),
        ]
        vars(function)["__signature__"] = own.replace(parameters=parameters)
        about, mark, examples = (inspect.getdoc(function) or "").partition("\n\nExamples\n")
        intro = f"\n\n{textwrap.fill(_INTRO, 84)}" if "config" in flags else ""
        described = "\n".join(_describe(name, spec) for name, spec in (leading | flags).items())
        function.__doc__ = f"{about}{intro}\n\nParameters\n----------\n{described}{mark}{examples}"
        return function

    return document
