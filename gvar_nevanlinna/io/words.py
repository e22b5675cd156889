"""Words in a table: columns of text, and names of columns in a comment."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .cells import Dialect, parse_cell
from .roles import KEYS, named_roles, names_energy

# These stand for a missing number, and are no text.
_MISSING = re.compile(r"[-+.,*?()0-9]*|#.*|n/?a|null|none|missing", re.IGNORECASE)
_COMMENT_MARK = re.compile(r"\s*(?:#+|%+|//|!)\s*(?:(?:columns?|fields?|format)\s*[:=])?", re.I)
_NUMBERING = re.compile(r"(?:^|(?<=[\s,;]))(?:[\[(][0-9]+[\])]:?|[0-9]+[:.)])\s*(?=[^\W\d])")
# More judge a damaged file better, and cost time.
_LINES_SAMPLED = 400


@dataclass(frozen=True)
class Words:
    """The columns of text in a table. Each word gets a number."""

    width: int
    known: dict[int, dict[str, int]]
    has_remark: bool
    """Whether the last is free text, of any number of words or none."""

    @classmethod
    def of(
        cls, lines: list[tuple[int, str]], dialect: Dialect, *, with_first: bool
    ) -> "Words | None":
        """None without any. A first word alone is a tag, unless `with_first`."""
        some = lines[len(lines) // 4 :]
        # An odd step, so that it meets all of a few labels that take turns.
        rows = [dialect.cells(x) for _, x in some[:: 1 + len(some) // _LINES_SAMPLED * 2]]
        numbers = [[parse_cell(x, dialect.decimal) for x in row] for row in rows]
        ends = [
            max((i + 1 for i, x in enumerate(row) if x is not None), default=0) for row in numbers
        ]
        end, count = Counter(ends).most_common(1)[0]
        if not end or 2 * count <= len(rows) or any("[" in x for x in rows[-1]):
            return None
        own = [(row, x) for row, x, at in zip(rows, numbers, ends, strict=True) if at >= end]
        lengths, heading = {len(row) for row, _ in own}, dialect.cells(lines[0][1])

        def is_text(i: int) -> bool:
            cells = [(row[i], x[i]) for row, x in own if i < len(row)]
            words = sum(x is None and not _MISSING.fullmatch(cell) for cell, x in cells)
            has_values = any(
                x is not None and not (isinstance(x, float) and x % 1 == 0) for _, x in cells
            )
            return 3 * words >= len(own) and not has_values

        is_named = len(heading) == end + 1 and named_roles(heading)[-1] == "ignored"
        has_remark = (len(lengths) > 1 or max(lengths) <= end + 1) and (is_named or is_text(end))
        width = end + 1 if has_remark else Counter(len(row) for row, _ in own).most_common(1)[0][0]
        places = [i for i in range(width) if is_text(i) or (has_remark and i == end)]
        if not places or (places == [0] and not with_first):
            return None
        return cls(width, {i: {} for i in places}, has_remark)

    def numbered(self, cells: list[str]) -> list[str]:
        if self.has_remark and len(cells) >= self.width - 1:
            cells = [*cells[: self.width - 1], " ".join(cells[self.width - 1 :])]
        return [
            str(self.known[i].setdefault(x, len(self.known[i]))) if i in self.known else x
            for i, x in enumerate(cells)
        ]

    @property
    def lists(self) -> dict[int, Sequence[str]]:
        return {i: list(x) for i, x in self.known.items()}


def commented_names(above: Sequence[str], dialect: Dialect, width: int) -> list[str]:
    """The last comment above a table that names each of its columns, with some that have a role."""
    for line in reversed(above):
        if not (mark := _COMMENT_MARK.match(line)):
            continue
        text = _NUMBERING.sub("", line[mark.end() :].strip())
        for names in (
            dialect.cells(text),
            re.split(r"\s*[,;|]\s*", text),
            re.split(r"\t+|  +", text),
            text.split(),
        ):
            roles = named_roles(names)
            has_roles = set(roles) & set(KEYS) or (all(roles) and "error" in roles)
            has_roles = has_roles or any(map(names_energy, names[:1]))
            is_plain = all(x and parse_cell(x, ".") is None and "=" not in x for x in names)
            if len(names) == width and has_roles and is_plain and roles.count("time") < 2:
                return names
    return []
