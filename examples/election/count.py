"""Stand in for the hand count: fill a sheet in with the synthetic election's reported tallies.

python count.py SHEET.csv RECOUNT.csv
"""

import sys
from pathlib import Path

import polars as pl

sheet, recount = sys.argv[1:]
reported = pl.read_csv(Path(__file__).with_name("batches.csv"))
pl.read_csv(sheet).select("batch").join(reported, on="batch").write_csv(recount)
