"""The entry point of ``python -m skde.benchmarks``."""

import sys

from skde.benchmarks._cli import main

if __name__ == "__main__":
    sys.exit(main())
