"""``python -m census_rla``."""

import sys

from census_rla.cli.main import program

if __name__ == "__main__":
    sys.exit(program())
