import os

import pytest

# Tests run two at a time, and many start ranks of their own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Starting MPI changes a process's environment in ways that stop it from running mpirun.
import launch  # noqa: E402

from pytrilinos_stokes.solvers import backends  # noqa: E402


@pytest.fixture(params=backends.NAMES)
def backend(request):
    launch.require(request.param)
    return request.param


@pytest.fixture(params=["tpetra", "pytrilinos"])
def parallel_backend(request):
    launch.require(request.param)
    return request.param


@pytest.fixture
def mpi():
    launch.require("tpetra")
