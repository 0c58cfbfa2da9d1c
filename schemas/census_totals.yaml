schema_type: polars_dataframe
api: polars
name: census_totals
description: A row is an area of the census
columns:
  area:
    description: The area's id
    dtype: String
    unique: true
  district:
    description: The district's name or code
    dtype: String
  residents:
    description: The residents that the census counted
    dtype: Int64
    greater_than_or_equal_to: 0
  stratum:
    description: The sampling stratum
    dtype: String
    required: false
  imputed:
    description: Those of its people who have too little data to be matched
    dtype: Int64
    required: false
    greater_than_or_equal_to: 0
