"""`python -m jaxev` is the `jaxev` command."""

import sys

from jaxev.cli import main

if __name__ == "__main__":  # worker processes import this module again
    sys.exit(main())
