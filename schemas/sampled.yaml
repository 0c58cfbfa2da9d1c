schema_type: polars_dataframe
api: polars
name: sampled
description: A row is an area that was drawn
columns:
  area:
    description: The area's id
    dtype: String
    unique: true
  district:
    description: The district's name or code
    dtype: String
    required: false
  probability:
    description: Its inclusion probability, to be checked against the frame's
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
    less_than_or_equal_to: 1
  weight:
    description: One over that probability
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  subsample:
    description: The share of the area's dwellings that were visited
    dtype: Float64
    required: false
    nullable: true
    greater_than: 0
    less_than_or_equal_to: 1
  outcome:
    description: Completed, empty, unreached or replacement
    dtype: String
    required: false
    nullable: true
