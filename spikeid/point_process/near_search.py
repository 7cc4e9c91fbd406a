"""Where to look for a pulse that the screen, or an earlier fit, has already found."""

from spikeid.point_process.timing_scan import Search

# The time constants of fast synapses, from the retina's to that of GABA-A inhibition.
_TAU_RANGE = (1e-4, 1e-2)
# A pulse that the screen found slow may be up to twice as slow as that.
_LONGEST_TAU = 2e-2
# The screen's timing lies on a grid, so the refit may move an onset this far, and narrow or widen
# a pulse by these factors.
_DELAY_LEEWAY = 2e-3
_MOST_NARROWING = 4.0
_MOST_WIDENING = 2.0


def search_near(
    delay: float, order: float, resolution: float, width: float | None = None, weight: float = 0.0
) -> Search:
    """`width` is the mean lag of the known pulse after its onset, and `weight` its log gain."""
    taus = _TAU_RANGE
    if width is not None:
        # The correlogram shows a pulse's exponential, which is up to `weight` times narrower.
        tau, widening = width / (order + 1), max(_MOST_WIDENING, weight)
        tau = min(max(tau, taus[0]), _LONGEST_TAU * _MOST_WIDENING)
        taus = max(tau / _MOST_NARROWING, taus[0]), min(tau * widening, _LONGEST_TAU)
    return Search((max(delay - _DELAY_LEEWAY, 0.0), delay + _DELAY_LEEWAY), taus, order, resolution)


def search_over(searches: list[Search], order: float, resolution: float) -> Search:
    """One that holds all of these."""
    latest = max((each.delay_range[1] for each in searches), default=_DELAY_LEEWAY)
    return Search((0.0, latest), (_TAU_RANGE[0], _LONGEST_TAU), order, resolution)
