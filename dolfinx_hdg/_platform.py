"""Check, before anything else is imported, that a usable DOLFINx is installed."""

SUPPORTED_DOLFINX = "0.11"

_INSTALL = (
    f"Install DOLFINx {SUPPORTED_DOLFINX} with real double-precision scalars and petsc4py, "
    f"for example `conda install -c conda-forge fenics-dolfinx={SUPPORTED_DOLFINX} "
    "'petsc=*=real*'`. On Linux x86-64 with Python 3.12 or later, "
    "`pip install '.[binary]'` in a clone of dolfinx_hdg brings a community build."
)


def require_dolfinx() -> None:
    """Raise an ImportError that says what to install if DOLFINx is missing or unsuitable."""
    try:
        # Some builds of DOLFINx find libmpi only if mpi4py has loaded it.
        from mpi4py import MPI  # noqa: F401

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except ImportError as error:
        raise ImportError(f"dolfinx_hdg needs DOLFINx ({error}). {_INSTALL}") from error

    if dolfinx.__version__.split(".")[:2] != SUPPORTED_DOLFINX.split("."):
        raise ImportError(f"dolfinx_hdg does not support DOLFINx {dolfinx.__version__}. {_INSTALL}")
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ImportError(f"dolfinx_hdg does not support PETSc with {scalar} scalars. {_INSTALL}")


require_dolfinx()
