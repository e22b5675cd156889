"""Where the examples find the public data files, which are not part of the project."""

import os
from pathlib import Path

_BESIDE_THE_PROJECT = Path(__file__).resolve().parents[2] / "shared" / "data"
FOLDER = Path(os.environ.get("GVAR_NEVANLINNA_DATA", _BESIDE_THE_PROJECT)).resolve()


def path_of(name):
    path = FOLDER / name
    if not path.exists():
        raise SystemExit(f"{path} is missing. docs/development.md says where to get it.")
    return path
