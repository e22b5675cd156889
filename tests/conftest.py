import gc
import os

# Small matrices gain nothing from threads, and parallel test workers would fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import gvar as gv
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import gvar_nevanlinna as gn
from helpers import EPSILON, OMEGA, SHARED, TWO_PEAKS, skip_unless

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Fixtures and constants whose GVars outlive a test. With one left out, gvar refuses to mix them.
LASTING_GVARS = {"DATA", "hpqcd", "matrix", "mock_data", "nrqcd", "one_state", "stored"}


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all imported modules again


@pytest.fixture(autouse=True)
def own_gvars(request):
    """gvar slows down with every GVar ever made, so a test keeps its own apart if it can."""
    if LASTING_GVARS.intersection([*request.fixturenames, *vars(request.module)]):
        yield
        return
    gv.switch_gvar()
    yield
    gv.restore_gvar()


@pytest.fixture(scope="session")
def shared():
    """The folder of public data, which is not part of the project."""
    skip_unless(SHARED.is_dir(), f"the public data are not in {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def hpqcd(shared):
    import h5py

    with h5py.File(shared / "hpqcd/etas-Ds.h5") as file:
        return gv.dataset.avg_data({key: file[key][()] for key in ("etas", "Ds")})


@pytest.fixture(scope="session")
def mock_data():
    return gn.mock.gaussian_data(TWO_PEAKS, np.arange(17), tp=32, noise=1e-3)


@pytest.fixture(scope="session")
def corr(mock_data):
    return gn.Correlator(mock_data, tp=32, tmin=1, datatag="mock")


@pytest.fixture(scope="session")
def spec(corr):
    return gn.reconstruct(corr, OMEGA, EPSILON, nboot=200)


@pytest.fixture(scope="session")
def limit(spec):
    return gn.extrapolate(spec)
