"""The JSON format of pyerrors: central values, and each configuration's deviation from them."""

import json
import re
from functools import partial
from typing import Any

import numpy as np

from .._support.errors import DataError
from ..data.chains.labels import Labels
from .entry import Entry, Table


def pyerrors_entries(text: str) -> dict[str, Entry]:
    try:
        content = json.loads(text)
        names = _dictionary_names(content.get("description"))
        entries, single = {}, []
        for number, item in enumerate(content["obsdata"]):
            if item["type"] == "Obs":
                single.append(item)
                continue
            layout = tuple(int(size) for size in item["layout"].split(",") if size.strip())
            layout = layout[:1] if set(layout[1:]) == {1} else layout
            rows = sum(len(r["deltas"]) for e in item.get("data", []) for r in e["replica"])
            entries[names.get(number, str(number))] = Entry(
                (rows, *layout), partial(_load, item, layout)
            )
        if len(single) > 2 and not names:  # a dumped list, with an Obs for each time
            rows = sum(len(r["deltas"]) for e in single[0].get("data", []) for r in e["replica"])
            entries["list"] = Entry((rows, len(single)), partial(_load_list, single))
    except json.JSONDecodeError as error:
        raise DataError(
            f"Broken JSON at line {error.lineno}: {error.msg}. Export it again."
        ) from None
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(f"This JSON is not in the format of pyerrors ({error!r}).") from None
    return entries


def _dictionary_names(description: Any) -> dict[int, str]:
    """A dumped dictionary keeps its keys in the description, next to numbered placeholders."""
    names = {}

    def visit(node: Any, path: tuple[str, ...]) -> None:
        if isinstance(node, dict | list):
            for key, value in node.items() if isinstance(node, dict) else enumerate(node):
                visit(value, (*path, str(key)))
        elif isinstance(node, str) and (match := re.fullmatch(r"DICTOBS(\d+)", node)):
            names[int(match[1])] = "/".join(path)

    if isinstance(description, dict):
        visit(description.get("OBSDICT"), ())
    return names


def _load_list(items: list[dict[str, Any]], index: tuple[int | slice, ...]) -> Table:
    columns = [_load(item, (1,), (slice(None),) * 2) for item in items]
    if (
        len({(x.labels.replicas, np.asarray(x.labels.configurations).tobytes()) for x in columns})
        > 1
    ):
        raise DataError(
            "The times were measured on different configurations. Keep the common ones."
        )
    return Table(np.hstack([x.values for x in columns])[index], labels=columns[0].labels)


def _load(item: dict[str, Any], layout: tuple[int, ...], index: tuple[int | slice, ...]) -> Table:
    if len(item.get("data", [])) != 1 or item.get("cdata"):
        raise DataError(
            "These errors do not come from one ensemble alone, so they are no set of samples. "
            "Export the correlator before combining it with other results."
        )
    try:
        replicas = [replica["deltas"] for replica in item["data"][0]["replica"]]
        rows = np.array([row for replica in replicas for row in replica], dtype=float)
        values = rows[:, 1:].reshape(len(rows), *layout) + np.array(
            item["value"], dtype=float
        ).reshape(layout)
        labels = Labels(rows[:, 0].astype(np.int64), tuple(map(len, replicas)))
        return Table(values[index], labels=labels)
    except (ValueError, TypeError, KeyError, IndexError):
        raise DataError(
            f"The values or deltas do not fit the layout {layout}. Export them again."
        ) from None
