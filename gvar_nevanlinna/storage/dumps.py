"""What `gvar.dump` pickles in place of a result. Files name this class, so it must never move."""

from typing import Any

import gvar as gv
import numpy as np
from scipy import sparse

from .._support.errors import DataError
from .schema import FORMAT_VERSION
from .tree import Flattened, flatten, restore


class Dumped:
    """The tree of `save`, in builtin types and arrays alone."""

    def __init__(self, **content: Any) -> None:
        self.content = content

    @classmethod
    def of(cls, result: Any, gvlist: list[gv.GVar]) -> "Dumped":
        flattened, primaries = flatten(result)
        jacobian = flattened.jacobian
        return cls(
            format_version=FORMAT_VERSION,
            root=flattened.root,
            means=flattened.means,
            jacobian=(jacobian.data, jacobian.indices, jacobian.indptr),
            primaries=gv.remove_gvars(list(primaries), gvlist),
        )

    def _distribute_gvars(self, gvlist: list[gv.GVar]) -> Any:
        content = self.content
        if content["format_version"] > FORMAT_VERSION:
            raise DataError("A later release wrote this file. Upgrade gvar-nevanlinna.")
        primaries = np.array(gv.distribute_gvars(content["primaries"], gvlist), dtype=object)
        shape = (len(content["means"]), len(primaries))
        jacobian = sparse.csr_array(content["jacobian"], shape=shape)
        return restore(Flattened(content["root"], content["means"], jacobian), primaries)
