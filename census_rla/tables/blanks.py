"""The one place where a blank cell of a user's table becomes a number."""

from typing import Any

import polars as pl

from census_rla.base.findings import Finding


def fill_blanks(
    cells: pl.Series, value: pl.Series | float, policy: str, findings: list[Finding], /, **said: Any
) -> pl.Series:
    """Put ``value`` in each blank cell, and leave a finding if there was any.

    ``policy`` is the finding's code, which says what such a blank counts as. The finding gets the
    ``count`` of blanks, ``of`` how many cells, and whatever else is ``said``.
    """
    if cells.null_count():
        findings.append(Finding(policy, count=cells.null_count(), of=len(cells), **said))
    return cells.fill_null(value)
