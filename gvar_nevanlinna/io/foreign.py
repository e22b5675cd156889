"""Formats that are left to the programs that know them, with the route for each."""

import re

from .._support.errors import DataError

_VIA_PYERRORS = (
    "Read it with pyerrors.input.{}, and pass the Corr or the list of Obs to Correlator."
)
_ROUTES = (
    (rb"\s*\[run\]", f"This is the output of sfcf. {_VIA_PYERRORS.format('sfcf')}"),
    (
        rb"RD[XAB][23]\n|[XAB]\n\x00\x00\x00[\x02\x03]",
        "This is a file of R. Write the samples from R with write.table(cf$cf, row.names=FALSE, "
        "col.names=FALSE), and read that.",
    ),
    (
        rb"\x80[\x02-\x05]|\([dl]p\d+\n|c(copy_reg|numpy)[\w.]*\n|\}q\x00",
        "This is a pickle, which can run code as it opens. If you trust it, open it with gvar.load "
        "or pickle.load, and pass its GVars or samples to Correlator.",
    ),
    (
        rb"BZh[1-9]1AY|\xfd7zXZ",
        "This is packed with bzip2 or xz, as files of R may be. Unpack it, or pack it with gzip.",
    ),
)
_OPENQCD = re.compile(r"\.(ms\d*|ms5_xsf_\w+|mesons|gfms)\.dat$")


def refuse_foreign(head: bytes, name: str) -> None:
    """`head` is the start of the file, unpacked."""
    for pattern, route in _ROUTES:
        if re.match(pattern, head):
            raise DataError(route)
    if _OPENQCD.search(name) and b"\0" in head:
        raise DataError(f"This is a binary file of openQCD. {_VIA_PYERRORS.format('openQCD')}")


def unknown_binary() -> DataError:
    return DataError(
        "This is a binary file, but not HDF5, .npy or .npz. Convert it to one. If it is openQCD's: "
        f"{_VIA_PYERRORS.format('openQCD')}"
    )
