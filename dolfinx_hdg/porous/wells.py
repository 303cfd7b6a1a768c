"""Wells, as sources spread over the cell or the fracture's facet that holds each."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dolfinx_hdg._cells import by_cell
from dolfinx_hdg._numbers import as_numbers
from dolfinx_hdg.inputs.statement import Statement
from dolfinx_hdg.kernels import cell_kernel
from dolfinx_hdg.method.measures import quadrature_degrees
from dolfinx_hdg.postprocess.probes import Probes

#: The rate at each point: positive for injection, negative for extraction.
Wells = Mapping[tuple[float, ...], float]


def with_wells(parts: list[Statement], wells: Wells) -> list[Statement]:
    """The problems of rock and fractures, with each well in a fracture if it lies on one."""
    if not isinstance(wells, Mapping):
        raise TypeError("`wells` must map points to rates, as in {(0.5, 0.5): -1e-3}.")
    rates = as_numbers(list(wells.values()))
    if rates is None or rates.ndim != 1:
        raise ValueError("`wells` must give one number for each point: the well's rate.")
    if not np.isfinite(rates).all():
        raise ValueError("`wells` holds a rate that is NaN or infinite. Give finite rates.")
    result: list[Statement] = []
    for part in reversed(parts):
        mesh, probes = part.space.mesh, Probes(part.space.cell, list(wells))
        if part.aperture is None:
            probes.require_inside()
        volumes = cell_kernel(mesh, 1, quadrature_degrees(part.space)[0], "sum").tabulate()
        totals = np.bincount(probes.cells, rates[probes.mine], minlength=len(volumes))
        source = part.equation.f + by_cell(mesh, totals / volumes, "wells")
        result.insert(0, replace(part, equation=replace(part.equation, f=source)))
        rates = np.where(probes.inside, 0, rates)
    return result
