"""The communicator, which is mpi4py's or a stand-in for one process, and what ranks agree on."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pytrilinos_stokes.errors import InputError, StokesError

Comm = Any  # mpi4py.MPI.Intracomm or Serial

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_ARRIVED = 7301  # a message tag


class Serial:
    """One process, with no MPI."""

    rank, size = 0, 1

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def alltoall(self, values: list[Any]) -> list[Any]:
        return values

    def allreduce(self, value: Any) -> Any:
        return value

    def bcast(self, value: Any) -> Any:
        return value


def launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher's environment tells them."""
    for size, rank in zip(_SIZES, _RANKS, strict=True):
        if os.environ.get(size, "").isdigit():
            return int(os.environ.get(rank, 0)), int(os.environ[size])
    return 0, 1


def world() -> Comm:
    """All the processes that were started together. MPI starts only if there are several."""
    size = launched()[1]
    if size == 1:
        return Serial()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{size} processes were started, but mpi4py cannot be loaded, so there is no "
            "parallel back end. Run without mpirun, or run `make trilinos`."
        ) from error
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"{size} processes were started, but mpi4py sees {MPI.COMM_WORLD.size}. Start the "
            "job with the launcher of the MPI library that mpi4py uses."
        )
    return MPI.COMM_WORLD


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run rank-local work; if it fails on any rank, raise the lowest rank's error on all."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        if comm.size == 1:
            raise
        failure = error
    if isinstance(failure, StokesError | None):
        report = failure
    else:
        report = StokesError(f"Rank {comm.rank} failed: {failure!r}")
    first = next((each for each in comm.allgather(report) if each is not None), None)
    if first is not None:
        raise first from failure


def all_arrive(comm: Comm, patience: float = 20.0) -> bool:
    """Whether every rank calls this within `patience` seconds."""
    if comm.size == 1:
        return True
    # Messages, unlike a barrier, cannot be mistaken for a collective that other ranks wait in.
    others = [rank for rank in range(comm.size) if rank != comm.rank] if comm.rank == 0 else [0]
    deadline = time.monotonic() + patience
    if comm.rank:
        comm.send(None, 0, _ARRIVED)
    for rank in others:
        while not comm.iprobe(rank, _ARRIVED):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
        comm.recv(None, rank, _ARRIVED)
    for rank in others if comm.rank == 0 else ():
        comm.send(None, rank, _ARRIVED)
    return True


def largest(comm: Comm, values: Any, initial: float = -np.inf) -> Any:
    """The maximum of `values` along their first axis, over all ranks."""
    return np.max(comm.allgather(np.max(np.asarray(values, float), axis=0, initial=initial)), 0)


def smallest(comm: Comm, values: Any) -> Any:
    return -largest(comm, -np.asarray(values, float))


def anywhere(comm: Comm, flags: Any) -> bool:
    return bool(comm.allreduce(int(np.any(flags))))


def first_number(comm: Comm, count: int) -> int:
    """Where this rank's `count` items start when all ranks' are numbered in turn."""
    return int(sum(comm.allgather(count)[: comm.rank]))


def on_node(comm: Comm) -> tuple[int, int]:
    """This rank's place among the ranks that share its machine, and their number."""
    if comm.size == 1:
        return 0, 1
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    place = node.rank, node.size
    node.Free()
    return place


def threads(node_size: int) -> int:
    """Threads for this rank: OMP_NUM_THREADS, or else its share of the cores."""
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    cores = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    return max(1, min(allowed, cores // node_size))
