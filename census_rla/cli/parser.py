"""The argument parser, built from ``census_rla.options``."""

import argparse
import os
import re
import sys
from typing import Any, NoReturn

from census_rla.base.bidi import without_isolates
from census_rla.base.findings import refusal
from census_rla.base.phrases import flag
from census_rla.base.version import __version__
from census_rla.options import ARGUMENTS, COMMANDS, GROUPS, SPELLINGS, Flag, Terminal, flags_of

_EPILOG = (
    "Defaults are in parentheses. A table is Parquet, CSV, Excel, SPSS, Stata or SAS. Every flag "
    "can stand in audit.toml, with underscores."
)
# The flags that choose a view or an exit code, and so are not keywords of the functions.
_VIEW_FLAGS = {
    "report": ("district", "details", "all_assertions", "fail_above"),
    "apportion": ("out",),
    "election results": ("all_assertions", "out"),
    "election simulate": ("all_assertions", "out"),
    "election draw": ("out",),
    "election audit": ("all_assertions", "fail_above", "out"),
}


def view_flags(command: str) -> dict[str, Flag]:
    """Return a command's flags that only the command line has."""
    return {name: flags_of(Terminal)[name] for name in ("json", *_VIEW_FLAGS.get(command, ()))}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise refusal("command-line-malformed", reason=message, program=self.prog)


def _add(group: Any, name: str, spec: Flag) -> None:
    if spec.kind == "switch":
        group.add_argument(flag(name), action="store_true", default=None, help=spec.help)
        return
    group.add_argument(
        flag(name),
        *(flag(other) for other, own in SPELLINGS.items() if own == name),
        type={"int": int, "float": float}.get(spec.kind, str),
        metavar=spec.value,
        help=spec.help,
        action="extend" if spec.kind == "table" else "append" if spec.repeat else "store",
        nargs="+" if spec.kind == "table" else None,
    )


def _build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="census-rla",
        description="Risk-limiting audits of the seats that a census gives.",
        epilog="Try `census-rla report --gmax 15`, which runs a synthetic example.",
    )
    parser.add_argument("--version", action="version", version=f"census_rla {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    elections = None
    for command, options in COMMANDS.items():
        if command.startswith("election ") and elections is None:
            about = "audit an election with ALPHA or Batchcomp"
            parent = commands.add_parser("election", help=about, description=about)
            parent.set_defaults(parser=parent)
            elections = parent.add_subparsers(title="commands", metavar="COMMAND")
        argument = ARGUMENTS.get(options)
        sub = (elections or commands).add_parser(
            command.split()[-1],
            help=options.__doc__,
            description=options.__doc__,
            usage=f"%(prog)s {argument[1].value + ' ' if argument else ''}[options]",
            epilog=None if argument else _EPILOG,
            allow_abbrev=False,
        )
        sub.set_defaults(command=command, parser=sub)
        if argument:
            sub.add_argument(argument[0], metavar=argument[1].value, help=argument[1].help)
        left = flags_of(options) | view_flags(command)
        for group in GROUPS:
            if flags_of(group).keys() <= left.keys():
                section = sub.add_argument_group(group.__doc__)
                for name in flags_of(group):
                    _add(section, name, left.pop(name))
        for name, spec in left.items():
            _add(sub, name, spec)
    parser.set_defaults(command=None, parser=parser)
    return parser


def _with_negative_lists(arguments: list[str]) -> list[str]:
    """Tie a value such as -9,-8 to its flag, or argparse would take it for another flag."""
    words: list[str] = []
    for word in arguments:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-[\d.]+,", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _as_meant(words: list[str]) -> list[str]:
    """Drop the invisible marks that come with a name copied from a report. A seed keeps them."""
    return [
        word
        if before == "--seed" or word.startswith("--seed=") or os.path.exists(word)  # noqa: PTH110
        else without_isolates(word)
        for before, word in zip(["", *words], words)
    ]


def parse(arguments: list[str] | None) -> tuple[str, dict[str, Any]]:
    """Return the command, and the flags that were given."""
    words = _as_meant(sys.argv[1:] if arguments is None else arguments)
    namespace, unknown = _build().parse_known_args(_with_negative_lists(words))
    given = {name: value for name, value in vars(namespace).items() if value is not None}
    parser, command = given.pop("parser"), given.pop("command", None)
    if unknown:
        known = [flag(name) for name in vars(namespace)]
        word = unknown[0].partition("=")[0]
        raise refusal("argument-not-known", word=word, known=known, program=parser.prog)
    if command is None:
        raise refusal("command-missing", usage=f"\n\n{parser.format_help()}")
    return command, given
