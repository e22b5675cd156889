"""From a file's table and the options to a Correlator."""

import argparse
from typing import Any

import gvar as gv
import numpy as np

from .._support.types import Integers
from ..data.correlator import Correlator
from ..io.entry import Table


def times_of(table: Table, arguments: argparse.Namespace) -> Integers:
    times = np.arange(table.values.shape[-1]) if table.times is None else table.times
    return times if arguments.tstart is None else times - times[0] + arguments.tstart


def correlator_of(
    key: str, table: Table, arguments: argparse.Namespace, factor: Any = 1, **settings: Any
) -> Correlator:
    """`factor` multiplies the data, and may be a GVar."""
    corr = Correlator(
        table.values * gv.mean(factor),
        tdata=times_of(table, arguments).tolist(),
        tmax=arguments.tmax,
        svdcut=arguments.svdcut,
        datatag=key,
        nconfig=arguments.nconfig,
        binsize=arguments.binsize,
        sampling=arguments.sampling,
        **settings,
    )
    return corr.with_values(corr.data * (factor / factor.mean)) if gv.sdev(factor) else corr
