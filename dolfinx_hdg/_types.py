"""Type aliases that all parts use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

#: A number, tuple, NumPy array, Constant, Function or UFL expression.
Coefficient: TypeAlias = Any

#: One point, or an array or list with a row for each.
Points: TypeAlias = Any
