"""What a limiter has changed in a solution."""

from typing import NamedTuple

from dolfinx_hdg._types import Array


class Correction(NamedTuple):
    """The fluxes of a limited solution are those of the unlimited one, plus the transfers.

    Attributes:
        u: The entries of u as it was computed.
        trace: Those of its trace.
        transfers: The added flux out of each side.
        gains: The storage and decay that limiting added to each cell, less what it got through
            the walls of a fracture.
    """

    u: Array
    trace: Array
    transfers: Array
    gains: Array
