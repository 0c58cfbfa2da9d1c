schema_type: polars_dataframe
api: polars
name: districts
description: A row is a district
columns:
  district:
    description: The district's name or code
    dtype: String
    unique: true
  population:
    description: The published residents of households
    dtype: Int64
    required: false
    greater_than_or_equal_to: 0
  constant:
    description: Added to the population, and taken as correct
    dtype: Float64
    required: false
    nullable: true
  seats:
    description: The published seats
    dtype: Int64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  fixed_seats:
    description: Seats of a district that takes no part in the rule
    dtype: Int64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  min_seats:
    description: The district's own minimum; empty for that of all
    dtype: Int64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  max_seats:
    description: The district's own maximum; empty for that of all
    dtype: Int64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
    less_than_or_equal_to: 100000
  in_quota:
    description: Whether its people count towards a pooled quota
    dtype: Int64
    required: false
    nullable: true
    isin: [0, 1]
  households:
    description: The number of households, for synthetic data
    dtype: Int64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  undercount:
    description: The net undercount that a PES published, as a fraction of the estimated population
    dtype: Float64
    required: false
    nullable: true
    greater_than: -1
    less_than: 1
  standard_error:
    description: Its standard error
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
    less_than: 1
