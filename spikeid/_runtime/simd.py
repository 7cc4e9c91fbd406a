"""Functions for `vectorised` loops. A call of the C library's would keep a loop from using SIMD."""

import numpy as np

from spikeid._runtime.compiling import vectorised

_F = np.float32
_LOG2_E = _F(1 / np.log(2))
# Beyond these, the result is no normal float32.
_LOWEST, _HIGHEST = _F(-87), _F(88)
_EXPONENT_BIAS, _MANTISSA_BITS = np.int32(127), np.int32(23)
# 2^x from -1/2 to 1/2, as polynomials that are fitted at Chebyshev's points and are exact at 0.
_X = np.cos(np.pi * (np.arange(32) + 0.5) / 32) / 2
(_C1, _C2, _C3, _C4, _C5), (_R1, _R2, _R3) = (
    np.polynomial.polynomial.polyfit(_X, np.exp2(_X) - 1, range(1, degree + 1))[1:].astype(_F)
    for degree in (5, 3)
)


@vectorised
def exp32(x: np.float32) -> np.float32:
    """exp(x) to about float32's precision, held within its normal range."""
    scaled = min(max(x, _LOWEST), _HIGHEST) * _LOG2_E
    whole = np.rint(scaled)
    part = scaled - whole
    power = _F(1) + part * (_C1 + part * (_C2 + part * (_C3 + part * (_C4 + part * _C5))))
    return power * np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(_F)


@vectorised
def rough_exp32(x: np.float32) -> np.float32:
    """exp(x) to 0.02 %, held between e^-50 and e^60, so that its products stay normal numbers."""
    scaled = min(max(x, _F(-50)), _F(60)) * _LOG2_E
    whole = np.rint(scaled)
    part = scaled - whole
    power = _F(1) + part * (_R1 + part * (_R2 + part * _R3))
    return power * np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(_F)
