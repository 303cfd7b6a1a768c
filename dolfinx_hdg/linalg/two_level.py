from dataclasses import dataclass

import numpy as np


@dataclass
class Vertices:
    of_facets: np.ndarray
    hats: np.ndarray
    index_map: object


class TwoLevel:
    pass
