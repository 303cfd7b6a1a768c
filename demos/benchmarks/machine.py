"""What the machine can do at best."""

import timeit

from mpi4py import MPI

import numpy as np


def rates(*_):
    """One core's flops in a BLAS matrix product, and the bytes that all ranks read in a second."""
    matrix, large = np.random.default_rng(0).random((1500, 1500)), np.ones((2000, 2**15))
    flops = 2 * 1500**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=5))
    # This reads several rows at once. A single stream, as in a dot product, is slower.
    times = timeit.repeat(lambda: large @ large[0], MPI.COMM_WORLD.barrier, number=1, repeat=50)
    return {"flops": flops, "bytes": MPI.COMM_WORLD.allreduce(large.nbytes / min(times))}
