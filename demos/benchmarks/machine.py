"""What the machine can do at best."""

import timeit

from mpi4py import MPI

import numpy as np


def rates(*_):
    """One core's flops in a BLAS matrix product, and the bytes that all ranks read in a second."""
    matrix, vector = np.random.default_rng(0).random((1500, 1500)), np.ones(30_000_000)
    flops = 2 * 1500**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=5))
    MPI.COMM_WORLD.barrier()
    seconds = timeit.timeit(lambda: vector @ vector, number=50) / 50
    return {"flops": flops, "bytes": MPI.COMM_WORLD.allreduce(vector.nbytes / seconds)}
