"""Check, before anything else is imported, that a usable DOLFINx is installed."""

import re
import warnings

TESTED_DOLFINX = "0.11"

_INSTALL = (
    f"Install DOLFINx {TESTED_DOLFINX} with real double-precision scalars and petsc4py, "
    f"for example `conda install -c conda-forge fenics-dolfinx={TESTED_DOLFINX} "
    "'petsc=*=real*'`. On Linux x86-64 with Python 3.12 or later, "
    "`pip install '.[binary]'` in a clone of dolfinx_hdg brings a community build."
)


def require_dolfinx() -> None:
    """Raise an ImportError if DOLFINx is missing or unsuitable, and warn if it is untested."""
    try:
        # Some builds of DOLFINx find libmpi only if mpi4py has loaded it.
        from mpi4py import MPI  # noqa: F401

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except ImportError as error:
        raise ImportError(f"dolfinx_hdg needs DOLFINx ({error}). {_INSTALL}") from error
    found, tested = _release(dolfinx.__version__), _release(TESTED_DOLFINX)
    if found < tested:
        raise ImportError(f"dolfinx_hdg does not support DOLFINx {dolfinx.__version__}. {_INSTALL}")
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ImportError(f"dolfinx_hdg does not support PETSc with {scalar} scalars. {_INSTALL}")
    if found > tested:
        warnings.warn(
            f"dolfinx_hdg has not been tested with DOLFINx {dolfinx.__version__}. Run its tests "
            f"before you trust the results, or install DOLFINx {TESTED_DOLFINX}.",
            stacklevel=4,  # the user's import
        )


def _release(version: str) -> list[int]:
    """The major and the minor number."""
    return [int(number) for number in re.findall(r"\d+", version)[:2]]


require_dolfinx()
