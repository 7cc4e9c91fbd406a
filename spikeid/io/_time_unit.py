"""Which unit a file's times are in."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from spikeid._runtime.typing import Array
from spikeid._runtime.wording import listed
from spikeid._tables.time_units import SAMPLES, TICKS_PER_SECOND
from spikeid.exceptions import ReadError
from spikeid.io._stored import StoredSpikes, TimeUnit

_IN_WORDS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", SAMPLES: SAMPLES}

# The busier units of any recording fire within this range on average, from sparse cultures to
# multi-unit activity.
_PLAUSIBLE_RATES_HZ = (0.02, 300.0)
# A neuron cannot fire twice in a millisecond. Poisson spikes at 220 Hz do so this often.
_MOST_REFRACTORY_VIOLATIONS = 0.2
_USUAL_SAMPLING_RATES_HZ = (10e3, 20e3, 30e3, 50e3)
_FEWEST_SPIKES_TO_DOUBT = 50
_Reading = TypeVar("_Reading")
_Name = TypeVar("_Name")


def settle_time_unit(
    stored: StoredSpikes, asked: str | None, sampling_rate: float | None
) -> TimeUnit:
    """The user's word goes first, then the file's, then the one reading that gives sane rates."""
    trains, stated = list(stored.trains.values()), stored.time_unit
    if asked is not None:
        unit = TimeUnit(asked, "given", stated.sampling_rate if stated else None)
    elif stated is not None:
        unit = stated
    elif sampling_rate is None:
        return _infer(trains, stored.rate_hints)
    # Some sorters time a spike's peak between two samples.
    elif are_whole(trains) or _plausible(trains, {SAMPLES: sampling_rate}):
        unit = TimeUnit(SAMPLES, "given")
    else:
        raise ReadError(
            f"the times have fractions, and as samples at {sampling_rate:g} Hz they give implausible "
            "firing rates. Pass --time-unit s, ms or us, or --time-unit samples if they are samples."
        )
    if unit.name != SAMPLES:
        return TimeUnit(unit.name, unit.origin)
    if sampling_rate is not None:
        return TimeUnit(SAMPLES, "given", sampling_rate)
    if unit.sampling_rate is None:
        raise ReadError(
            f"the times are sample numbers ({unit.origin}), and the sampling rate is not stated. "
            f"Pass --sampling-rate HZ.{_mention(stored.rate_hints)}"
        )
    return unit


def to_one_unit(trains: dict[_Name, Array], units: Mapping[_Name, TimeUnit]) -> TimeUnit | None:
    """Convert, in place, trains that state different units. If all agree, the others follow them."""
    stated = {units[name].name: name for name in trains if name in units}
    if len(stated) < 2:
        return next((units[name] for name in stated.values()), None)
    if SAMPLES in stated or any(len(trains[name]) for name in trains.keys() - units):
        raise ReadError(
            f"its trains are in different units of time ({listed(stated)}), and some are in samples or "
            "state none. Choose those of one unit with --variable, or pass them to spikeid.Recording."
        )
    trains |= {name: trains[name] / units[name].ticks_per_second for name in trains.keys() & units}
    return TimeUnit("s", f"converted from {listed(stated)}, as each train states")


def doubt_about(trains: list[Array], unit: TimeUnit) -> str | None:
    """Return a warning if the unit in use gives rates that no neuron has."""
    if sum(map(len, trains)) < _FEWEST_SPIKES_TO_DOUBT:
        return None
    rate_hz = _busy_rate(trains) * unit.ticks_per_second
    if _PLAUSIBLE_RATES_HZ[0] <= rate_hz <= _PLAUSIBLE_RATES_HZ[1]:
        return None
    return (
        f"Read as {unit}, the times give implausible firing rates: {rate_hz:.2g} Hz for the busier "
        "units. If the unit is another, pass --time-unit (and --sampling-rate for samples)."
    )


def are_whole(trains: Iterable[Array]) -> bool:
    """Whether every time is a whole number."""
    return all(train.dtype.kind in "iu" or not np.any(train % 1) for train in trains)


def _plausible(trains: list[Array], ticks_per_second: dict[_Reading, float]) -> list[_Reading]:
    rate = _busy_rate(trains)
    gaps = np.concatenate([np.diff(np.unique(train[:10_000])) for train in trains])
    short_gap = np.quantile(gaps, _MOST_REFRACTORY_VIOLATIONS) if gaps.size else np.inf
    low, high = _PLAUSIBLE_RATES_HZ
    return [
        name
        for name, scale in ticks_per_second.items()
        if low <= rate * scale <= high and short_gap / scale >= 1e-3
    ]


def likely_ticks(trains: list[Array]) -> float:
    """The ticks a second of the one unit that would be inferred, or NaN."""
    try:
        return _infer(trains, {}).ticks_per_second
    except ReadError:
        return np.nan


def _mention(rate_hints: dict[str, float]) -> str:
    if not rate_hints:
        return ""
    flags = (f"--sampling-rate {rate:.10g} if it is {name}" for name, rate in rate_hints.items())
    return f" The file may hold the rate: pass {listed(flags, 4)}."


def _infer(trains: list[Array], rate_hints: dict[str, float]) -> TimeUnit:
    plausible = _plausible(trains, {name: TICKS_PER_SECOND[name] for name in ("s", "ms", "us")})
    hints = {name: rate_hints[name] for name in _plausible(trains, rate_hints)}
    usual = {rate: rate for rate in _USUAL_SAMPLING_RATES_HZ}
    if (are_whole(trains) and _plausible(trains, usual)) or (
        hints and (are_whole(trains) or not plausible)
    ):
        plausible.append(SAMPLES)
    if len(plausible) == 1 and plausible != [SAMPLES]:
        return TimeUnit(plausible[0], "inferred: no other unit gives plausible firing rates")
    latest = max(train.max() for train in trains if len(train))
    meaning = (
        "which could be " + " or ".join(_IN_WORDS[name] for name in plausible)
        if plausible
        else "and no unit gives plausible firing rates"
    )
    raise ReadError(
        f"the time unit is not stated. The times run to {latest:.4g}, {meaning}. "
        "Pass --time-unit s, ms or us, or --sampling-rate HZ for sample numbers."
        + _mention(hints or ({} if plausible else rate_hints))
    )


def _busy_rate(trains: list[Array]) -> float:
    """Spikes per stored unit of time of the upper-quartile unit. Silent ones say nothing."""
    active = [train for train in trains if len(train)]
    span = max(float(t.max()) for t in active) - min(float(t.min()) for t in active)
    count = np.quantile([len(train) for train in active], 0.75, method="higher")
    return float(count / span) if span else np.inf
