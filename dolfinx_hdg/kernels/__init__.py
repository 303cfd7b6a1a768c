"""A form compiler from UFL to C kernels that work on a batch of cells at once."""

from dolfinx_hdg.kernels.evaluation import cell_kernel, evaluate, side_kernel
from dolfinx_hdg.kernels.integrals import form_kernel
from dolfinx_hdg.kernels.kernel import Kernel
from dolfinx_hdg.kernels.layout import Field, Layout
from dolfinx_hdg.kernels.snapshot import DerivedFunction, Snapshot

__all__ = [
    "DerivedFunction",
    "Field",
    "Kernel",
    "Layout",
    "Snapshot",
    "cell_kernel",
    "evaluate",
    "form_kernel",
    "side_kernel",
]
