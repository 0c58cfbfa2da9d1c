"""The release number, and the format numbers of the files that users store."""

__version__ = "0.5.0"

# Reports and plans. Keys may be added within a format.
FORMAT = 1
# A commitment that binds more gets a new number, so that no older release half checks it.
COMMITMENT_FORMAT = 4
ELECTION_COMMITMENT_FORMAT = 2
