"""A file's streams of marks, and which of them are events for the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats
from spikeid._runtime.wording import counted, listed

# Marks that keep coming faster than this are a camera's frames, a tracker or a clock. As events they
# would cut every real trial short.
_FASTEST_EVENTS_HZ = 20.0
_FEWEST_MARKS_OF_A_CLOCK = 100
# Usual units of time differ at least twentyfold, so marks in a coarser one end before this share of the
# recording.
_LEAST_REACH = 0.1
_SHARE_OF_LONE_CHANGES = 0.9
# A port of levels is logged when it changes, and so repeats a word only by accident.
_MOST_REPEATS_OF_LEVELS = 0.1
# Inputs that are not wired float high, and the last line is the first to go unused.
_LAST_LINE = 1 << 15


@dataclass(frozen=True)
class Marks:
    """One stream, labelled by its name and by its codes, if they differ.

    Its times are in the spikes' unit, unless it has `ticks_per_second` of its own. One that `is_inferred`
    has only its name to say that it is stimuli, and so must fit the spikes' clock.
    """

    name: str
    times: Array
    codes: Any = None
    ticks_per_second: float | None = None
    is_inferred: bool = False


def marks_of_words(name: str, times: Array, words: Array) -> list[Marks]:
    """A digital port's words are the levels of its lines at each change, or else each is a code."""
    words = words.astype(np.int64)
    codes = np.unique(words[words > 0]).tolist()
    rises = _rises_of_levels(words) or {code: words == code for code in codes}
    return [
        Marks(f"{name} {code}", times[is_own]) for code, is_own in rises.items() if is_own.any()
    ]


def _rises_of_levels(words: Array) -> dict[int, Bools]:
    """Those of lines that change alone, and the codes that the others show between rests; or none."""
    rest = np.bitwise_and.reduce(words)
    changes = words ^ np.r_[rest, words][:-1]
    n_repeats = np.count_nonzero((changes == 0)[1:] & (words > 0)[1:])
    # Of two words in turn, such as 10 and 30, the one may lie within the other by chance.
    is_pair = 0 < rest < _LAST_LINE and len(np.unique(words)) <= 2
    if is_pair or n_repeats > _MOST_REPEATS_OF_LEVELS * len(words):
        return {}
    is_lone = changes & (changes - 1) == 0
    lines = [
        line
        for line in (1 << bit for bit in range(16))
        if (own := changes & line > 0).any() and is_lone[own].mean() > _SHARE_OF_LONE_CHANGES
    ]
    codes, is_new = words & ~sum(lines), changes & ~sum(lines) > 0
    has_rests = np.sum(is_new & (codes == rest)) >= 0.4 * is_new.sum()
    if not has_rests and is_lone.mean() <= _SHARE_OF_LONE_CHANGES:
        return {}
    shown = np.unique(codes[is_new & (codes != rest)]).tolist()
    return {line: changes & words & line > 0 for line in lines} | {
        code: is_new & (codes == code) for code in shown
    }


def events_among(
    streams: list[Marks], scale: float, observed: Floats, notes: list[str]
) -> list[list[Any]]:
    """Rows of seconds and a label. The spikes have `scale` ticks a second, in the `observed` time."""
    rows: list[list[Any]] = []
    taken: dict[str, Floats] = {}
    for marks in streams:
        given = np.ravel(marks.times)
        is_finite, name = np.isfinite(given), marks.name
        scales = [marks.ticks_per_second] if marks.ticks_per_second else [scale, 1.0]
        readings = (given[is_finite] / own for own in scales)
        times = next(
            (own for own in readings if not marks.is_inferred or _fit(own, observed)), None
        )
        if times is None:
            notes.append(
                f"Left out {name}: its times do not span the spikes', so their clock is in doubt. "
                "If they are stimuli, pass them as a table with --events."
            )
        elif _are_too_fast(times):
            notes.append(
                f"Left out {counted(len(times), 'mark')} of {name or 'a table'} as too fast for stimuli."
            )
        elif not marks.is_inferred:
            codes = [] if marks.codes is None else np.ravel(marks.codes)[is_finite].tolist()
            codes = codes if codes and not (name and len(set(codes)) == 1) else [""] * len(times)
            pairs = zip(times.tolist(), codes, strict=True)
            rows += [[time, f"{name} {code}".strip()] for time, code in pairs]
        # The same stimuli may be there in two units, or once for each cell.
        elif not any(
            own.shape == times.shape and np.abs(own - times).max() < 1e-3 for own in taken.values()
        ):
            taken[name] = times
            rows += [[time, name] for time in times.tolist()]
    if taken:
        notes.append(f"Took {listed(taken)} as the times of stimuli.")
    return rows


def _are_too_fast(times: Floats) -> bool:
    is_many = len(times) >= _FEWEST_MARKS_OF_A_CLOCK
    return is_many and bool(len(times) > _FASTEST_EVENTS_HZ * np.ptp(times))


def _fit(times: Floats, observed: Floats) -> bool:
    start, stop = observed[0, 0], observed[-1, 1]
    shares = (times - start) / (stop - start or 1)
    is_near = (shares > -_LEAST_REACH) & (shares < 1 + _LEAST_REACH)
    return bool(is_near.mean() > 0.9 and shares.max() > _LEAST_REACH)
