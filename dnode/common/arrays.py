"""Names for the array types in annotations, and the least number that counts in one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

# A floor under a divisor or a logarithm that may be 0. It is lost in the rounding of any number
# that matters, and its reciprocal is still finite.
TINY = 1e-300
