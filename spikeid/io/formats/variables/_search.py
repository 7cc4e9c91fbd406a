"""Choose the one credible set of spike trains among a file's variables, or list the choices."""

from itertools import combinations, pairwise
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid._runtime.wording import counted, listed
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._padding import rises
from spikeid.io.formats.variables._assembly import assemble
from spikeid.io.formats.variables._candidates import Candidate, candidates_among
from spikeid.io.formats.variables._likeness import (
    FEWEST_TO_JUDGE,
    is_even,
    is_fractional,
    is_rescaled,
    share_spikes,
)
from spikeid.io.formats.variables._names import Hint, says_trials, series_of
from spikeid.io.formats.variables._tree import NOT_LOADED, Variable, variables_of

# One candidate, or several lone vectors that are a unit each.
Reading = list[Candidate]

_MOST_COMPARED = 30
_MOST_LISTED = 12


def read_variables(tree: dict[str, Any], request: Request, separator: str = ".") -> StoredSpikes:
    """`separator` joins the names on the way to a variable."""
    variables = variables_of(tree, separator)
    asked = _asked(variables, request)
    candidates = candidates_among(variables, asked)
    readings = [_of_asked(candidates, asked)] if asked else _best_readings(candidates)
    if not (readings and readings[0]):
        fault = "no variable is plainly spike times"
        if asked:
            fault = f"{asked[0].title} is {asked[0].unread or 'a signal, labels or bytes'}"
        raise ReadError(f"{fault}. {_inventory(variables, candidates, request)}")
    if len(readings) > 1:
        raise _ask_which(readings, request)
    reading, first = readings[0], readings[0][0]
    if first.rivals:
        about = {
            f"{first.times.title},{own.title}": counted(len(np.unique(own.first)), "label")
            for own in first.rivals
        }
        raise ReadError(
            f"several variables could say whose each spike is. Choose one: {request.options(about)}."
        )
    stored = assemble(reading, variables, request)
    _note_the_rest(stored, reading, candidates, request, len(variables))
    return stored


def _asked(variables: list[Variable], request: Request) -> list[Variable]:
    """A name is the beginning of a variable's path, or else any part of it."""
    names = [name.strip("/") for name in request.take_variables()]
    if not names and {own.title for own in variables}.issuperset(request.units):
        names = list(request.units)
    asked = []
    for name in names:
        places = {own: own.place_of(name) for own in variables}
        found = [own for own in variables if places[own] == 0] or [
            own for own in variables if places[own] > 0
        ]
        if not found:
            inventory = _inventory(variables, candidates_among(variables, []), request)
            raise ReadError(f"it has no variable {name!r}. {inventory}")
        # Of a struct or a group, only the likeliest fields are meant.
        asked += found if len(found) == 1 else _likeliest(found)
    return asked


def _likeliest(variables: list[Variable]) -> list[Variable]:
    readings = _best_readings(candidates_among(variables, []))
    return [own.times for own in readings[0]] if len(readings) == 1 else variables


def _of_asked(candidates: list[Candidate], asked: list[Variable]) -> Reading:
    possible = [own for own in candidates if own.times in asked and own.could_be_times]
    # A number among them is a setting, unless all are units.
    return [own for own in possible if len(own.filled[0]) > 1 or own.hint > Hint.NONE] or possible


def _best_readings(candidates: list[Candidate]) -> list[Reading]:
    """What is named as spikes goes before what is not, and many trains go before lone vectors."""
    named = [own for own in candidates if own.hint > Hint.OTHER or _only_says_trials(own)]
    credible = [own for own in named if own.behaves]
    if not any(own.hint > Hint.NONE for own in credible):
        credible = [own for own in named if own.is_named_and_possible] or credible
    credible = _without_copies(credible)
    readings = [[own] for own in credible if not own.is_lone] + _lone_vectors(credible, candidates)
    ranks = [
        (max(own.hint for own in reading) > Hint.NONE, not reading[0].is_lone)
        for reading in readings
    ]
    return [reading for reading, rank in zip(readings, ranks, strict=True) if rank == max(ranks)]


def _only_says_trials(candidate: Candidate) -> bool:
    """Many trains that are called trials are asked about, where one vector is the trials' starts."""
    is_series = not candidate.is_lone or "#" in series_of(candidate.times.names)
    return is_series and not candidate.labels and any(map(says_trials, candidate.times.names))


def _without_copies(candidates: list[Candidate]) -> list[Candidate]:
    """Of the same spikes in seconds and in samples, or in cells and pooled, keep the plainest."""
    by_count: dict[int, list[tuple[Candidate, Array]]] = {}
    copies = set()
    for own in sorted(
        candidates, key=lambda own: (own.is_lone, not is_fractional(own.filled[0]), -own.hint)
    ):
        pooled = np.sort(np.concatenate(own.filled))
        earlier = by_count.setdefault(len(pooled), [])
        if any(is_rescaled(pooled, times) for _, times in earlier[:_MOST_COMPARED]):
            copies.add(own)
        earlier.append((own, pooled))
    return [own for own in candidates if own not in copies]


def _lone_vectors(credible: list[Candidate], candidates: list[Candidate]) -> list[Reading]:
    """Vectors such as retina and unit2 are units alike, unless they are the same spikes."""
    lone = [
        own
        for own in credible
        if own.is_lone and (own.hint > Hint.NONE or len(own.filled[0]) >= FEWEST_TO_JUDGE)
    ]
    lone = [own for own in lone if own.hint == Hint.SPIKE_TIMES] or lone
    pairs = combinations(lone, 2) if len(lone) <= _MOST_COMPARED else pairwise(lone)
    if any(share_spikes(first.filled[0], second.filled[0]) for first, second in pairs):
        by_method: dict[str, Reading] = {}
        for own in lone:
            by_method.setdefault(own.times.name, []).append(own)
        return list(by_method.values()) if len(by_method) > 1 else [[own] for own in lone]
    # A unit with a spike or two shows itself only by its name.
    series = {series_of(own.times.names) for own in lone}
    akin = (own for own in candidates if own.is_lone and series_of(own.times.names) in series)
    units = {*lone, *(own for own in akin if rises(own.times.first))}
    return [[own for own in candidates if own in units]] if lone else []


def _ask_which(readings: list[Reading], request: Request) -> ReadError:
    about = {
        first.times.name if others else first.times.title: counted(1 + len(others), "vector")
        if others
        else first.describe()
        for first, *others in readings
    }
    together = (
        request.flag(",".join(about))
        if len(about) <= _MOST_LISTED
        else "their names with commas between"
    )
    return ReadError(
        f"{len(about)} variables could be the spike times. Choose one: {request.options(about)}. "
        f"Only if they are different units on one clock, pass {together}."
    )


def _inventory(variables: list[Variable], candidates: list[Candidate], request: Request) -> str:
    """Every variable with its shape, and a flag for each that could be read."""
    flags = []
    for own in candidates:
        flag, about = request.flag(own.times.title), own.describe()
        if own.times.raster_bins:
            flags.append(f"{flag} --sampling-rate HZ ({about}, a raster with HZ bins a second)")
        elif own.could_be_times and len(own.filled[0]) > 1:
            if is_even(own.filled[0]):
                flags.append(f"{flag} ({about}, evenly spaced like a clock)")
            elif not own.is_sampled:
                flags.append(f"{flag} ({about})")
    for variable in variables:
        if variable.unread == NOT_LOADED and sum(length > 1 for length in variable.shape) == 2:
            flags.append(f"{request.flag(variable.title)} ({variable.describe()})")
    shown = sorted(
        (own for own in variables if "@" not in own.name), key=lambda own: len(own.names)
    )
    found = listed((f"{own.title} ({own.describe()})" for own in shown), _MOST_LISTED) or "none"
    cure = (
        f"If one of these is spike times, pass {listed(flags, _MOST_LISTED)}"
        if flags
        else "Open the file that holds the spike times"
    )
    return f"Of variables, found {found}. {cure}."


def _note_the_rest(
    stored: StoredSpikes,
    reading: Reading,
    candidates: list[Candidate],
    request: Request,
    n_variables: int,
) -> None:
    taken = set(reading)
    others = [own for own in candidates if own not in taken and own.could_be_times]
    stored.spare = {
        own.times.title: own.times.first for own in others if own.is_lone and rises(own.times.first)
    }
    labels = [own.title for own in reading[0].labels]
    if len(reading) + len(labels) < n_variables:
        note = (
            f"Read {listed(own.times.title for own in reading)}"
            + f" with {listed(labels)}" * bool(labels)
        )
        about = {own.times.title: own.describe() for own in others if own.behaves}
        stored.notes.append(
            f"{note}. "
            + (
                f"Left out, though they could be times: {request.options(about)}."
                if about
                else "The other variables are no spike times."
            )
        )
