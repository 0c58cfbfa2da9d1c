"""The release number, and the format number of the files that users store."""

__version__ = "0.1.0"

FORMAT = 1
