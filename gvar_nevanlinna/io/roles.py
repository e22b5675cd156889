"""The roles that a column of a table can have, and the names that give them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from .._support.errors import DataError
from .entry import option

AXES = ("time", "frequency")
KEYS = (*AXES, "configuration", "source", "label")
"""These say which number a row holds."""
ROLES = (*KEYS, "value", "imaginary", "error", "samples", "ignored")
COUNTER = "counter"
"""Of a name such as "index", which leaves it to the content what is counted."""

_NAMES = {
    "time": "t time tau nt t/a timeslice x0 tau/beta taut dt",
    "frequency": "w wn iw iwn omega omegan iomega iomegan freq frequency nu nun",
    "configuration": "bin cfg conf config configuration traj trajectory sample icfg iconf cfgid",
    "source": "source src tsrc srct t0 hit isrc srcid sourceid",
    "label": "label p px py pz p2 psq q qx qy qz q2 kx ky kz nx ny nz mom momentum channel gamma "
    "op operator flavor flavour mass kappa orbital spin smearing key tag name ensemble",
    "value": "value val re real corr correlator c ct g gt gtau mean avg average",
    "imaginary": "im imag imaginary img imagg",
    "error": "err error errors sdev sigma std stddev stderr uncertainty dg dc dct errre errim",
    "samples": "samples",
    "ignored": "ignored ignore skip - note notes comment comments relerr relerror relativeerror",
    COUNTER: "id index idx n i",
}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()} | {"": COUNTER}
_NUMBERED = re.compile(r"(\D*)([0-9]{1,9})\)?")


def role_of(name: str) -> str:
    """Or "" if the name says nothing. Parts of a name count too, as in Im(G) or corr_err."""
    if role := _ROLE_OF.get(re.sub(r"[ _()\[\].]", "", name.lower())):
        return role
    parts = re.findall(r"[^\W_]+", name.lower())
    found = {_ROLE_OF.get(x) for x in parts} | {"imaginary" * (parts[1:][-1:] == ["i"])}
    if "error" in found:
        return "ignored" if {"rel", "relative"} & set(parts) else "error"
    return "imaginary" if "imaginary" in found else ""


def names_energy(name: str) -> bool:
    return re.match(r"energ(y|ies)(?![a-z])", name.lower()) is not None


def numbers_in(names: Sequence[str]) -> tuple[str, list[int]] | None:
    """The stem and the numbers of names such as C0, C1, if all are so."""
    found = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if not names or len(found) < len(names) or len({x[1] for x in found}) > 1:
        return None
    return found[0][1], [int(x[2]) for x in found]


def named_roles(names: Sequence[str]) -> list[str]:
    """A name such as t0 has no role in a series t0, t1, ..."""
    stems = [match[1] if (match := _NUMBERED.fullmatch(x)) else None for x in names]
    roles = [
        "" if y and stems.count(y) > 2 else role_of(x) for x, y in zip(names, stems, strict=True)
    ]
    # Beside a time, omega is a meson.
    return ["" if x == "frequency" and "time" in roles else x for x in roles]


@dataclass(frozen=True)
class Columns:
    names: Sequence[str]
    """Those of the header; empty if there is none."""
    roles: Sequence[str]
    is_oriented: bool = True
    """Whether it is known which way the times run."""
    is_axis: bool = False
    """Whether one value at each time is a mean, rather than one configuration."""

    def having(self, *roles: str) -> list[int]:
        return [i for i, role in enumerate(self.roles) if role in roles]

    def name(self, column: int) -> str:
        is_unique = self.names and self.names[column] and self.names.count(self.names[column]) == 1
        return self.names[column] if is_unique else f"column{column + 1}"

    def __str__(self) -> str:
        found = []
        for role, run in groupby(range(len(self.roles)), self.roles.__getitem__):
            if len(own := list(run)) > (6 if self.names else 3):
                found.append(f"{len(own)} x {role}")
            else:
                found += [role + (f" ({self.names[i]})" if self.names else "") for i in own]
        return ", ".join(found)


def as_option(roles: Sequence[str]) -> str:
    """For a hint. The last role goes on to the last column."""
    roles = list(roles)
    while len(roles) > 1 and roles[-1] == roles[-2] and roles[-1] not in KEYS:
        roles.pop()
    return option("columns", ",".join(roles))


def given_roles(columns: Any, names: Sequence[str], width: int) -> list[str]:
    """From the option `columns`; "" where it leaves a role to be found."""
    items = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(items, Mapping) and all("=" in str(x) for x in items):
        items = dict(str(x).rsplit("=", 1) for x in items)
    if isinstance(items, Mapping):
        roles = [""] * width
        for name, role in items.items():
            roles[_place(str(name).strip(), names, width)] = _checked(role)
        return roles
    roles = [_checked(x) for x in items]
    if len(roles) > width or (len(roles) < width and roles[-1] in KEYS):
        raise DataError(f"`columns` has {len(roles)} roles for {width} columns. Give one for each.")
    return roles + roles[-1:] * (width - len(roles))


def _checked(role: Any) -> str:
    if (found := _ROLE_OF.get(str(role).strip().lower())) not in ROLES:
        raise DataError(f"{role!r} is no role of a column. Choose from {', '.join(ROLES)}.")
    return str(found)


def _place(name: str, names: Sequence[str], width: int) -> int:
    if name in names:
        return names.index(name)
    if (number := name.removeprefix("column")).isdecimal() and 0 < int(number) <= width:
        return int(number) - 1
    raise DataError(f"There is no column {name!r}. Give its name, or its number from 1 to {width}.")
