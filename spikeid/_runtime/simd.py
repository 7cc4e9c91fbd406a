"""Functions for `vectorised` loops. A call of the C library's would keep a loop from using SIMD."""

import numpy as np

from spikeid._runtime.compiling import vectorised

_F = np.float32
_LOG2_E = _F(1 / np.log(2))
# Beyond these, the result is no normal float32.
_LOWEST, _HIGHEST = _F(-87), _F(88)
_EXPONENT_BIAS, _MANTISSA_BITS = np.int32(127), np.int32(23)
# 2^x from -1/2 to 1/2: the polynomial through Chebyshev's points, which is exact at 0.
_C1, _C2, _C3, _C4, _C5 = np.polynomial.polynomial.polyfit(
    _X := np.cos(np.pi * (np.arange(32) + 0.5) / 32) / 2, np.exp2(_X) - 1, [1, 2, 3, 4, 5]
)[1:].astype(_F)


@vectorised
def exp32(x: np.float32) -> np.float32:
    """exp(x) to about float32's precision, held within its normal range."""
    scaled = min(max(x, _LOWEST), _HIGHEST) * _LOG2_E
    whole = np.rint(scaled)
    part = scaled - whole
    power = _F(1) + part * (_C1 + part * (_C2 + part * (_C3 + part * (_C4 + part * _C5))))
    return power * np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(_F)
