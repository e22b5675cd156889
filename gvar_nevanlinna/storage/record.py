"""How the attributes of one class correspond to the entries that are stored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

Entries = dict[str, Any]


@dataclass(frozen=True)
class Record:
    """`names` lists the entries that hold an attribute as it is, each as group/entry=attribute.

    The group and the attribute may be left out. A final ? marks one that older files lack.
    """

    kind: Any
    """The class, or a union of classes."""
    names: str = ""
    written: Callable[[Any], Entries] = lambda _: {}
    """Any further entries, as group/entry."""
    read: Callable[[Entries], dict[str, Any]] = lambda _: {}
    """The attributes that those give."""
    make: Callable[..., Any] | None = None
    """In place of the class."""

    def _places(self) -> Iterator[tuple[str, str, bool]]:
        for name in self.names.split():
            path, _, attribute = name.rstrip("?").partition("=")
            yield path, attribute or path.rpartition("/")[2], name.endswith("?")

    def entries(self, item: Any) -> Entries:
        own = {path: getattr(item, attribute) for path, attribute, _ in self._places()}
        found: Entries = {}
        for path, value in (own | self.written(item)).items():
            group, _, name = path.rpartition("/")
            (found.setdefault(group, {}) if group else found)[name] = value
        return found

    def build(self, entries: Entries) -> Any:
        attributes = {}
        for path, attribute, is_optional in self._places():
            group, _, name = path.rpartition("/")
            if name in (own := entries[group] if group else entries) or not is_optional:
                attributes[attribute] = own[name]
        return (self.make or self.kind)(**attributes, **self.read(entries))
