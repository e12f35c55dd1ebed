"""One array in a user's file, described before it is read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Index = tuple[slice, ...]


class Variable(NamedTuple):
    shape: tuple[int, ...]  # in MATLAB's order for a MAT file, and as stored otherwise
    kind: str  # for people: "double", "complex64", "cell"
    read: Callable[[Index], np.ndarray] | None  # None if it holds no numbers
    from_matlab: bool = False  # MATLAB drops trailing axes of length 1


def array_variable(array: np.ndarray, from_matlab: bool = False) -> Variable:
    read = array.__getitem__ if array.dtype.kind in "fiuc" else None
    return Variable(array.shape, array.dtype.name, read, from_matlab)
