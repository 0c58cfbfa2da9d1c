schema_type: polars_dataframe
api: polars
name: parties
description: A row is a party or a candidate
columns:
  party:
    description: The name of its column in the batches table
    dtype: String
    unique: true
  seats:
    description: The official seats
    dtype: Int64
    required: false
    nullable: true
    greater_than_or_equal_to: 0
  partner:
    description: The other party to its surplus agreement
    dtype: String
    required: false
    nullable: true
