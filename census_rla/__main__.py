"""``python -m census_rla``."""

import sys

from census_rla.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
