"""Work that is kept for a further call."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

_Work = TypeVar("_Work")


class Recent:
    """For each class, its latest instances with what they were made from.

    Keys are compared with ==, and are held. Only a few are kept, so that a scan of settings cannot
    fill the memory. A copy or a pickle starts empty, as all of it can be made again.
    """

    def __init__(self, most: int = 1) -> None:
        self._most, self._kept = most, dict[type, list[tuple[Any, Any]]]()

    def find(self, kind: type[_Work], key: Any = None) -> _Work | None:
        return next((work for own, work in self._kept.get(kind, ()) if own == key), None)

    def all(self, kind: type[_Work]) -> list[_Work]:
        return [work for _, work in self._kept.get(kind, ())]

    def keep(self, work: _Work, key: Any = None) -> _Work:
        others = [x for x in self._kept.get(type(work), ()) if x[0] != key]
        self._kept[type(work)] = [*others, (key, work)][-self._most :]
        return work

    def get(self, kind: type[_Work], key: Any, make: Callable[[], _Work]) -> _Work:
        found = self.find(kind, key)
        return self.keep(make() if found is None else found, key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recent, (self._most,)


class Same:
    """A key that equals another if it holds the very same objects."""

    def __init__(self, objects: Iterable[Any]) -> None:
        self.objects = tuple(objects)

    def __eq__(self, other: Any) -> bool:
        mine, theirs = self.objects, other.objects
        return len(mine) == len(theirs) and all(a is b for a, b in zip(mine, theirs, strict=True))
