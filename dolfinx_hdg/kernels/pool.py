"""The numbers that a kernel reads at run time, kept out of its source so that it compiles fast."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Pool:
    """Arrays laid end to end, each stored once."""

    def __init__(self, name: str, dtype: DTypeLike) -> None:
        self._name = name
        self._dtype = dtype
        self._offsets: dict[bytes, int] = {}
        self._size = 0

    def address(self, array: NDArray[Any], *counters: str) -> str:
        """C code for the address of `array[i, j, ...]`, where the counters name i, j, ..."""
        content = np.ascontiguousarray(array, dtype=self._dtype).tobytes()
        if content not in self._offsets:
            self._offsets[content] = self._size
            self._size += array.size
        code = f"{self._name} + {self._offsets[content]}"
        for axis, counter in enumerate(counters):
            if array.shape[axis] > 1:
                code += f" + {counter} * {int(np.prod(array.shape[axis + 1 :]))}"
        return code

    def array(self) -> NDArray[Any]:
        """Everything that was stored."""
        return np.frombuffer(b"".join(self._offsets), dtype=self._dtype)
