"""Many correlators on many workers, with the same result as on one.

python examples/campaign.py processes
python examples/campaign.py dask
mpiexec -n 3 python -m mpi4py.futures examples/campaign.py mpi
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn


@contextmanager
def executor_of(kind):
    if kind == "mpi":
        from mpi4py.futures import MPIPoolExecutor

        with MPIPoolExecutor() as executor:
            yield executor
    elif kind == "dask":
        from distributed import Client, LocalCluster

        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            yield client.get_executor()
    else:
        with ProcessPoolExecutor(2, get_context("spawn")) as executor:
            yield executor


def analyse(correlators, executor):
    omega, epsilon = np.linspace(0.3, 1.2, 10), [0.1, 0.3]
    # A dictionary sends each correlator to a worker; a single one sends out its samples.
    specs = gn.reconstruct(correlators, omega, epsilon, nboot=220, executor=executor)
    alone = gn.reconstruct(correlators["poles"], omega, epsilon, nboot=220, executor=executor)
    return np.array([spec.fermion.rho for spec in (*specs.values(), alone)])


def main(kind):
    correlators = {
        family: gn.Correlator(
            gn.mock.samples(gn.mock.random_spectrum(family), range(32), tp=32), tp=32
        )
        for family in ("poles", "tower", "resonances")
    }
    with executor_of(kind) as executor:
        remote = analyse(correlators, executor)
    local = analyse(correlators, None)
    difference = np.abs(gv.mean(remote - local) / gv.sdev(local)).max()
    print(f"largest difference from one process: {difference:.0e} sigma")
    print(
        f"correlation with the input: {gv.corr(remote[-1, 1, 0], correlators['poles'].data[3]):.2f}"
    )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "processes")
