schema_type: polars_dataframe
api: polars
name: e_sample
description: A row is a census record in a drawn area
columns:
  area:
    description: The enumeration area
    dtype: String
  district:
    description: The district's name or code
    dtype: String
    required: false
  enumeration_status:
    description: Correct, erroneous or unresolved
    dtype: String
    nullable: true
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
  correct_probability:
    description: The imputed probability that an unresolved case is correct
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
    less_than_or_equal_to: 1
  weight:
    description: The design weight, which only the coverage tables read
    dtype: Float64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
