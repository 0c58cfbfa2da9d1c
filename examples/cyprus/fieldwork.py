"""Stand in for the fieldwork: write synthetic counts for the households that were drawn.

python fieldwork.py SAMPLE.csv PES.csv
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

field_list, pes = sys.argv[1:]
census = pl.read_parquet(Path(__file__).with_name("census.parquet"))
# One household in twenty gets the size of another in its district, the same in every round.
redrawn = pl.Series(np.random.default_rng(1).random(len(census)) < 0.05)
other = pl.col("residents").shuffle(seed=1).over("district")
recount = census.with_columns(residents=pl.when(redrawn).then(other).otherwise("residents"))
drawn = pl.read_csv(field_list).select(pl.col("^(household_id|round)$"))
recount.join(drawn, on="household_id").write_csv(pes)
print(f"Wrote synthetic counts of {len(drawn):,} households to {pes}.")
