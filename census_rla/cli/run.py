"""Run one parsed command, show its result, and choose the exit code."""

import sys
from pathlib import Path
from typing import Any

from census_rla.api import census, elections
from census_rla.api.config import read_config
from census_rla.base.checks import as_list, paths, share
from census_rla.base.findings import Finding
from census_rla.census.audit.report import Report
from census_rla.cli.bar import progress_bar
from census_rla.cli.messages import printing, say
from census_rla.cli.parser import view_flags
from census_rla.formats.outputs import all_or_none
from census_rla.options import COMMANDS, flags_of
from census_rla.results import Result
from census_rla.views import report, review, tables, terminal
from census_rla.views.blocks import Block, Heading, Paragraph

_CONFIG = "audit.toml"


def run(command: str, options: dict[str, Any]) -> int:
    """Return 0 if the command ran, 1 for an exceeded risk or a difference, 2 for problems found."""
    if (
        "config" in flags_of(COMMANDS[command])
        and "config" not in options
        and Path(_CONFIG).is_file()
    ):
        options["config"] = _CONFIG
    flags = view_flags(command)
    view = read_config(paths(options["config"]), flags) if "config" in options else {}
    view |= {name: options.pop(name) for name in flags if name in options}
    fail_above = share("fail_above", view["fail_above"]) if "fail_above" in view else None
    group, _, name = command.rpartition(" ")
    with progress_bar(), all_or_none():
        result: Result = getattr(elections if group else census, name)(**options)
        census.save(result, *as_list(view.get("out")))
        blocks = _blocks(result, view)
    isolated = result._isolator()
    # A report that goes to a file keeps its warnings with it.
    if result.warnings and isinstance(result, Report) and not sys.stdout.isatty():
        blocks += [Heading("Warnings"), *(Paragraph(line, "item") for line in result.warnings)]
    with printing():
        if view.get("json"):
            print(result.to_json())
        else:
            terminal.show(blocks, sys.stdout, isolated)
    for warning in result.warnings:
        say(f"warning: {warning}", isolated)
    if "map" in options and not any(
        str(file).lower().endswith(".html") for file in as_list(options.get("out"))
    ):
        say(f"note: {Finding('map-needs-page')}")
    if "language" in options and "brief" not in options:
        say(f"note: {Finding('language-needs-brief')}")
    return _exit_code(result, fail_above)


def _blocks(result: Result, view: dict[str, Any]) -> list[Block]:
    everything = view.get("all_assertions", False)
    if not isinstance(result, Report):
        return tables.blocks_of(result, everything=everything)
    details = view.get("details", False)
    if view.get("district"):
        return review.reviews(result, as_list(view["district"]), details=details)
    return report.overview(result, details=details, all_assertions=everything)


def _exit_code(result: Result, fail_above: float | None) -> int:
    if not getattr(result, "ok", True):
        say(f"error: {Finding('problems-listed')}")
        return 2
    risk = getattr(result, "risk", None)
    if fail_above is not None and (risk is None or risk > fail_above):
        say(Finding("risk-fails-flag", risk=risk, limit=fail_above).text)
        return 1
    return 0 if getattr(result, "verified", True) else 1
