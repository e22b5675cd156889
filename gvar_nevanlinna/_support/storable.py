"""The hook by which `gvar.dump` stores a result."""

from collections.abc import Callable
from typing import Any, ClassVar


class Storable:
    """Lets `gvar.dump` and `gvar.load` keep the correlations and error budget of a result."""

    dumped: ClassVar[Callable[[Any, list[Any]], Any]]
    """The package hands this in from `storage`, which knows every subclass."""

    def _remove_gvars(self, gvlist: list[Any]) -> Any:
        return Storable.dumped(self, gvlist)
