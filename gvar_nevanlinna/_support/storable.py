"""The hook by which `gvar.dump` and `pickle` store a result."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar


class Storable:
    """Keeps the covariance and error budget of a result. GVars by themselves lose both."""

    dumped: ClassVar[Callable[[Any, list[Any]], Any]]
    reduced: ClassVar[Callable[[Any], tuple[Any, ...]]]
    revived: ClassVar[Callable[[dict[str, Any]], dict[str, Any]]]
    """The package hands these in from `storage`, which knows every subclass."""

    def _remove_gvars(self, gvlist: list[Any]) -> Any:
        return Storable.dumped(self, gvlist)

    def __reduce__(self) -> tuple[Any, ...]:
        return Storable.reduced(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only earlier releases pickled the attributes themselves."""
        vars(self).update(Storable.revived(state))

    # Copies would otherwise be rebuilt as pickles are, and lose the work that was kept.
    def __copy__(self) -> Any:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        other = memo[id(self)] = object.__new__(type(self))
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other
