import multiprocessing
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import gvar as gv
import numpy as np
import pytest

import gvar_nevanlinna as gn
from helpers import EPSILON, OMEGA, ROOT, require_module, skip_unless

SPAWN = multiprocessing.get_context("spawn")


@pytest.mark.parametrize(
    "make",
    [
        lambda: ProcessPoolExecutor(1, SPAWN),
        lambda: ProcessPoolExecutor(3, SPAWN),
        ThreadPoolExecutor,
    ],
)
def test_result_is_the_same_for_any_workers(corr, spec, mock_data, make):
    with make() as executor:
        remote = gn.reconstruct(corr, OMEGA, EPSILON, nboot=200, executor=executor)
        bounds = gn.bounds(corr, OMEGA, [0.1, 0.2], statistics="boson", executor=executor)
    assert np.array_equal(gv.mean(remote.boson.rho), gv.mean(spec.boson.rho))
    covariances = [gv.evalcov(np.r_[x.boson.rho.ravel(), mock_data]) for x in (remote, spec)]
    np.testing.assert_allclose(*covariances, rtol=1e-10)
    assert np.array_equal(
        bounds.upper, gn.bounds(corr, OMEGA, [0.1, 0.2], statistics="boson").upper
    )


def test_no_pool_starts_unasked(corr, monkeypatch):
    started = []
    monkeypatch.setattr(multiprocessing.process.BaseProcess, "start", started.append)
    monkeypatch.setattr(ThreadPoolExecutor, "submit", started.append)
    gn.reconstruct({"a": corr, "b": corr}, 0.5, 0.2, nboot=20)
    assert not started


class LosesAWorker(ProcessPoolExecutor):
    submitted = 0

    def submit(self, *task):
        self.submitted += 1
        return super().submit(*((os._exit, 1) if self.submitted == 4 else task))


def test_dead_worker_gives_a_clear_error(mock_data):
    corr = gn.Correlator(mock_data, tp=32, tmin=1)  # one that has kept no work
    with (
        LosesAWorker(2, SPAWN) as executor,
        pytest.raises(gn.WorkerError, match=r"worker died.*No result"),
    ):
        gn.reconstruct(corr, 0.5, 0.2, nboot=200, executor=executor)


def test_errors_of_the_request_come_back_as_they_are(corr):
    with ThreadPoolExecutor() as executor, pytest.raises(ValueError, match="nodes=500"):
        gn.reconstruct({"a": corr, "b": corr}, 0.5, 0.2, nboot=20, nodes=500, executor=executor)
    with pytest.raises(TypeError, match="get_executor"):
        gn.reconstruct(corr, 0.5, 0.2, executor=4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", "dask", "mpi"])
def test_campaign(kind):
    command = [sys.executable, str(ROOT / "examples/campaign.py"), kind]
    if kind == "dask":
        require_module("distributed")
    if kind == "mpi":
        require_module("mpi4py")
        mpiexec = shutil.which(
            "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        )
        skip_unless(mpiexec, "there is no mpiexec")
        command = [mpiexec, "-n", "3", sys.executable, "-m", "mpi4py.futures", *command[1:]]
    output = subprocess.run(command, capture_output=True, text=True, timeout=240, check=True).stdout
    difference, correlation = map(float, re.findall(r": (\S+)", output))
    assert difference < 1e-9
    assert correlation > 0.5
