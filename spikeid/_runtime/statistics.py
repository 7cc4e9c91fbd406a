"""Statistics that several methods share."""

import numpy as np
from scipy.special import chdtrc, ndtr

from spikeid._runtime.typing import Floats

# A normal estimate lies within this many standard errors of the truth 95 % of the time.
Z_95 = 1.959964
# The quantiles at the ends of a two-sided 95 % interval.
LOWER_95 = 0.025
UPPER_95 = 0.975


def p_value_together(z_scores: Floats) -> float:
    """The lower of two p-values: that the scores are so large, and that they lean so far one way."""
    if not len(z_scores):
        return 1.0
    by_size = chdtrc(len(z_scores), z_scores @ z_scores)
    by_sign = 2 * ndtr(-abs(z_scores.sum()) / np.sqrt(len(z_scores)))
    return float(min(by_size, by_sign))
