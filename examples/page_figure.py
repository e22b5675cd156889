"""The figures of those pages of the docs whose blocks form a script."""

import re
import sys
from pathlib import Path


def write(name):
    page, names = Path(__file__).resolve().parents[1] / f"docs/{name}.md", {}
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    exec("\n".join(blocks), names)
    path = sys.argv[1] if len(sys.argv) > 1 else f"docs/figures/{name}.png"
    names["figure"].savefig(path, dpi=90)
    print(f"wrote {path}")
