"""Wells, as sources spread over the cell that holds each."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem

from dolfinx_hdg._cells import by_cell
from dolfinx_hdg.kernels import cell_kernel
from dolfinx_hdg.postprocess.probes import Probes
from dolfinx_hdg.space import HDGSpace

#: The rate at each point: positive for injection, negative for extraction.
Wells = Mapping[tuple[float, ...], float]


def well_density(space: HDGSpace, wells: Wells) -> fem.Function:
    """The wells' rates for each unit of volume."""
    if not isinstance(wells, Mapping):
        raise TypeError("`wells` must map points to rates, as in {(0.5, 0.5): -1e-3}.")
    rates = np.array(list(wells.values()), dtype=float)
    if not np.isfinite(rates).all():
        raise ValueError("`wells` holds a rate that is NaN or infinite. Give finite rates.")
    probes = Probes(space.cell, list(wells))
    probes.require_inside()
    volumes = cell_kernel(space.mesh, 1, 2 * space.degree + 2, "sum").tabulate()
    totals = np.bincount(probes.cells, rates[probes.mine], minlength=len(volumes))
    return by_cell(space.mesh, totals / volumes, "wells")
