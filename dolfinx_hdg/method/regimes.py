"""Whether a facet carries diffusion, flow or nothing. That depends on all of its cells."""

from typing import Generic, NamedTuple, TypeVar

Field = TypeVar("Field")

#: The `diffusion_noise` of a facet that carries nothing.
IDLE = 1e300


class Regimes(NamedTuple, Generic[Field]):
    """Four numbers on each facet, as arrays or as UFL.

    Attributes:
        diffusion_noise: Up to this, n·κn counts as zero.
        flow_noise: Up to this, β·n counts as zero.
        is_interface: 1 if u may jump at the facet when flow without diffusion reaches it, else 0.
        idle_weight: The weight of a term that ties û to the mean of the cells' values, on facets
            where neither flow nor diffusion determines it.
    """

    diffusion_noise: Field
    flow_noise: Field
    is_interface: Field
    idle_weight: Field
