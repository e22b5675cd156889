"""The figure of docs/first-steps.md, from the command on that page."""

import sys

import public_data
from gvar_nevanlinna.cli import main

if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else "docs/figures/first-steps.png"
    data = str(public_data.FOLDER / "hpqcd/etas.data")
    if status := main(["run", data, "--tp", "64", "--tmin", "2", "--figure", path]):
        sys.exit(status)
    print(f"wrote {path}")
