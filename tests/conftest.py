from pathlib import Path

from mpi4py import MPI

import pytest

#: These take longest. Started last, one would keep a worker busy long after the others are done.
SLOW_FILES = ("demos", "fractures", "against_ffcx", "networks", "species", "velocities", "recipes")


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start the files with the most tests first


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in SLOW_FILES)


@pytest.fixture
def shared_path(tmp_path):
    """One temporary directory for all ranks."""
    yield Path(MPI.COMM_WORLD.bcast(str(tmp_path)))
    MPI.COMM_WORLD.barrier()


@pytest.fixture
def without_a_screen(monkeypatch):
    import pyvista

    monkeypatch.setattr(pyvista, "OFF_SCREEN", True)
    yield
    pyvista.close_all()
