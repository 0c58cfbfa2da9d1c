schema_type: polars_dataframe
api: polars
name: sizes
description: A row is a stratum of the frame
columns:
  stratum:
    description: The sampling stratum, or the district if the frame has no strata
    dtype: String
    unique: true
  size:
    description: The areas or households to draw from it
    dtype: Int64
    greater_than_or_equal_to: 0
