"""The results for a complex kernel."""

from typing import Any, NamedTuple


class Parts(NamedTuple):
    """GVars cannot be complex, so there is one result for each part of the kernel."""

    real: Any
    imag: Any

    def __str__(self) -> str:
        return f"{self.real}\n\n{self.imag}"

    def _repr_html_(self) -> str:
        return "".join(x._repr_html_() for x in self)
