schema_type: polars_dataframe
api: polars
name: pes
description: A row is a sampled household, whether or not it responded
columns:
  household_id:
    description: The household's id
    dtype: String
    unique: true
  district:
    description: The district's name or code
    dtype: String
  residents:
    description: The residents that the PES counted, or empty for no response
    dtype: Int64
    nullable: true
    greater_than_or_equal_to: 0
  round:
    description: The survey round
    dtype: Int64
    required: false
    greater_than_or_equal_to: 1
  area:
    description: The enumeration area
    dtype: String
    required: false
    nullable: true
  weight:
    description: The design weight, which never enters the risk
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  matched:
    description: The people that the PES counted and matched to the census
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  erroneous:
    description: Census records that are duplicates, fictitious, out of scope or imputed
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  person_id:
    description: On person rows, the person's id or their number within the household
    dtype: String
    required: false
    nullable: true
