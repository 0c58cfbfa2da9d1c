schema_type: polars_dataframe
api: polars
name: census
description: A row is a household that the census counted
columns:
  household_id:
    description: The household's id
    dtype: String
    unique: true
  district:
    description: The district's name or code
    dtype: String
  residents:
    description: The residents that the census counted
    dtype: Int64
    greater_than_or_equal_to: 0
  area:
    description: The enumeration area
    dtype: String
    required: false
  stratum:
    description: The sampling stratum
    dtype: String
    required: false
  person_id:
    description: On person rows, the person's id or their number within the household
    dtype: String
    required: false
    nullable: true
  imputed:
    description: Those of its people who have too little data to be matched
    dtype: Int64
    required: false
    greater_than_or_equal_to: 0
