from pathlib import Path

from mpi4py import MPI

import pytest


@pytest.fixture
def shared_path(tmp_path):
    """One temporary directory for all ranks."""
    yield Path(MPI.COMM_WORLD.bcast(str(tmp_path)))
    MPI.COMM_WORLD.barrier()
