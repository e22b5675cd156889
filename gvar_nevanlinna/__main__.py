"""`python -m gvar_nevanlinna` is the command `gvar-nevanlinna`."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
