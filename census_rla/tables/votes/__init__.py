"""The tables of an election."""
