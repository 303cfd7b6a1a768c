"""What the forms must know of a facet, and no single cell can tell them."""

from typing import Generic, NamedTuple, TypeVar

Field = TypeVar("Field")

#: The `diffusion_noise` of a facet that carries nothing.
IDLE = 1e300


class Regimes(NamedTuple, Generic[Field]):
    """Four numbers on each facet, as arrays or as UFL.

    Attributes:
        diffusion_noise: Up to this, n·κn counts as zero.
        flow_noise: Up to this, β·n counts as zero.
        is_interface: 1 if u may jump where flow without diffusion reaches the facet, else 0.
        idle_weight: Ties û to the mean of its sides where flow and diffusion do not settle it.
    """

    diffusion_noise: Field
    flow_noise: Field
    is_interface: Field
    idle_weight: Field
