"""exp without a call into the C library, so that a loop keeps its registers and can be vectorised."""

import math

import numpy as np

_LOG2_HIGH = 0.693359375  # log 2 in two parts. The first has few bits, so its multiples are exact.
_LOG2_LOW = -2.1219444005469058277e-4
_C = tuple(1 / math.factorial(power) for power in range(12))


def exp(x: float) -> float:
    """eˣ to 14 digits, with x held inside ±700: 2ᵏ times a Taylor series in a remainder under ½ log 2."""
    x = min(max(x, -700.0), 700.0)
    k = np.rint(x * (1 / math.log(2)))
    r = x - k * _LOG2_HIGH - k * _LOG2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (_C[0] + _C[1] * r) + (_C[2] + _C[3] * r) * r2
    middle = (_C[4] + _C[5] * r) + (_C[6] + _C[7] * r) * r2
    high = (_C[8] + _C[9] * r) + (_C[10] + _C[11] * r) * r2
    power_of_two = np.int64((np.int64(k) + 1023) << 52).view(np.float64)
    return float((low + (middle + high * r4) * r4) * power_of_two)
