"""The hook by which `gvar.dump` stores a result."""

from typing import Any


class Storable:
    """Lets `gvar.dump` and `gvar.load` keep the correlations and error budget of a result."""

    def _remove_gvars(self, gvlist: list[Any]) -> Any:
        from ..storage.dumps import Dumped  # the schema imports every subclass

        return Dumped.of(self, gvlist)
