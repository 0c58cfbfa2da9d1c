schema_type: polars_dataframe
api: polars
name: frame
description: A row is a household that the PES could have drawn
columns:
  household_id:
    description: The household's id
    dtype: String
    unique: true
  district:
    description: The district's name or code
    dtype: String
  stratum:
    description: The sampling stratum
    dtype: String
    required: false
  probability:
    description: The exact inclusion probability
    dtype: Float64
    required: false
    greater_than_or_equal_to: 0
    less_than_or_equal_to: 1
  sampled:
    description: Whether it was drawn
    dtype: Int64
    required: false
    isin: [0, 1]
  responded:
    description: Whether the PES got a count for it
    dtype: Int64
    required: false
    nullable: true
    isin: [0, 1]
  round:
    description: The survey round in which it was drawn
    dtype: Int64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
