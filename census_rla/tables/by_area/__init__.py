"""The tables of an area survey."""
