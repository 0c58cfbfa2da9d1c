"""The paper's election audits: ALPHA, ALPHA-batch and Batchcomp.

Keywords are the flags of the ``election`` commands, with underscores.
"""

from census_rla.elections.commands import audit, draw, results, simulate

__all__ = ["audit", "draw", "results", "simulate"]
