"""Runs the script of docs/analysis.md, and writes its figure."""

import re
import sys
from pathlib import Path

if __name__ == "__main__":
    page, names = Path(__file__).resolve().parents[1] / "docs/analysis.md", {}
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    exec("\n".join(blocks), names)
    path = sys.argv[1] if len(sys.argv) > 1 else "docs/figures/analysis.png"
    names["figure"].savefig(path, dpi=90)
    print(f"wrote {path}")
