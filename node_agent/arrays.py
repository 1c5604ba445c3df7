"""Names for the array types that recur."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Real or complex numbers."""

Mask = NDArray[np.bool_]

Reals = NDArray[np.float64]

Atoms = tuple[int, ...]
"""Distinct atom indices. In a vote the strongest comes first; in a support they ascend."""
