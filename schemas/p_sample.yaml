schema_type: polars_dataframe
api: polars
name: p_sample
description: A row is a person whom the PES found
columns:
  area:
    description: The enumeration area
    dtype: String
  district:
    description: The district's name or code
    dtype: String
    required: false
  match_status:
    description: Matched, unmatched or unresolved
    dtype: String
    nullable: true
  mover_status:
    description: Non-mover, in-mover, out-mover or out of scope
    dtype: String
    required: false
    nullable: true
  round:
    description: The survey round
    dtype: Int64
    required: false
    greater_than_or_equal_to: 1
  weight:
    description: The design weight, which never enters the risk
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  household_id:
    description: The household's id, which only tells people's numbers apart
    dtype: String
    required: false
    nullable: true
  person_id:
    description: The person's id, or their number within the household
    dtype: String
    required: false
    nullable: true
  match_probability:
    description: The imputed probability that an unresolved case matches
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
    less_than_or_equal_to: 1
