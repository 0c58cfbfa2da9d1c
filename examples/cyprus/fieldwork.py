"""Stand in for the fieldwork: look the drawn households up in a synthetic full recount.

python fieldwork.py RECOUNT.parquet SAMPLE.csv PES.csv
"""

import sys

import polars as pl

recount, field_list, pes = sys.argv[1:]
drawn = pl.read_csv(field_list).select("household_id", "round")
pl.read_parquet(recount).join(drawn, on="household_id").write_csv(pes)
print(f"Wrote synthetic counts of {len(drawn):,} households to {pes}.")
