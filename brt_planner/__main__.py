"""`python -m brt_planner` is the `brt` command."""

import sys

from brt_planner.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
