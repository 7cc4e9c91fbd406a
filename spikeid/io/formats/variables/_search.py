"""Choose the one credible set of spike trains among a file's variables, or list the choices."""

from itertools import combinations, pairwise
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid._runtime.wording import counted, listed
from spikeid._tables.headers import words_of
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io._time_unit import likely_ticks
from spikeid.io.formats._padding import rises
from spikeid.io.formats.variables._assembly import add_surroundings, assemble, of_raster
from spikeid.io.formats.variables._candidates import Candidate, candidates_among
from spikeid.io.formats.variables._likeness import (
    FEWEST_TO_JUDGE,
    SHORT_TRAIN,
    is_even,
    is_fractional,
    is_rescaled,
    is_signal,
    share_spikes,
)
from spikeid.io.formats.variables._names import (
    Hint,
    is_anonymous,
    says_other_times,
    says_sessions,
    says_times,
    says_trials,
    says_units,
    series_of,
)
from spikeid.io.formats.variables._tree import NOT_LOADED, Variable, variables_of

# One candidate, or several lone vectors that are a unit each.
Reading = list[Candidate]

_MOST_COMPARED = 30
_MOST_LISTED = 12
# A vector with a plain name and this many times fewer values than another may be a task's events.
_RARITY_OF_EVENTS = 10


def read_variables(tree: dict[str, Any], request: Request, separator: str = ".") -> StoredSpikes:
    """`separator` joins the names on the way to a variable."""
    variables = variables_of(tree, separator)
    asked = _asked(variables, request)
    if len(asked) == 1 and asked[0].rasters:
        return of_raster(asked[0], request)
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
            f"{first.title},{own.title}": counted(len(np.unique(own.first)), "label")
            for own in first.rivals
        }
        raise ReadError(
            "another variable could say whose each spike is. Choose one reading: "
            f"{request.options(about | {first.title: 'without it'})}."
        )
    stored = assemble(reading, variables, request)
    add_surroundings(stored, _of_same_session(reading, variables, candidates), request)
    # A lone vector has no structure to speak for it, and one with a name is likelier what it is called.
    are_unnamed = len(_unnamed(reading)) == len(reading) and (
        len(reading) > 1 or (first.is_lone and not _is_called_times(first.times.name))
    )
    if not asked and (are_unnamed or (first.hint == Hint.OTHER and not _only_says_trials(first))):
        titles = listed(own.title for own in reading)
        stored.warnings.append(
            f"Nothing in the names says that {titles} are neurons' spikes, but the numbers behave "
            "like spike trains. Naming what you want with --variable settles that."
        )
    _note_the_rest(stored, reading, candidates, request, len(variables))
    return stored


def _of_same_session(
    reading: Reading, variables: list[Variable], candidates: list[Candidate]
) -> list[Variable]:
    """All but the spikes, and what belongs to other spikes: by its group, or by a word as in stim_day2."""
    taken, first = {own.times for own in reading}, reading[0]
    named = [own for own in candidates if own.hint > Hint.NONE and own.times not in taken]
    ours = {group for own in taken for group in own.groups}
    theirs = {group for own in named for group in own.times.groups}
    rivals = [
        own
        for own in named
        if (own.times.groups, own.is_lone) == (first.times.groups, first.is_lone)
        and not (own.is_lone and says_units(own.times.name))
        and own.times.lengths != first.times.lengths
        and own.behaves
    ]
    words = set(words_of(first.times.name)).difference(
        *(words_of(own.times.name) for own in rivals)
    )
    return [
        own
        for own in variables
        if own not in taken
        and not any(group in theirs or says_sessions(group[-1]) for group in set(own.groups) - ours)
        and (not rivals or words.intersection(words_of(own.title)))
    ]


def _is_called_times(name: str) -> bool:
    return is_anonymous(name) or says_times(name) or name.lower() == "data"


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
    return (
        [part for own in readings[0] for part in (own.times, *own.labels)]
        if len(readings) == 1 and not readings[0][0].rivals
        else variables
    )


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
    # Some laboratories call their spikes events.
    credible = _without_copies(credible or [own for own in candidates if _is_plainly_spikes(own)])
    readings = [[own] for own in credible if not own.is_lone] + _lone_vectors(credible, candidates)
    ranks = [
        (max(own.hint for own in reading) > Hint.NONE, not reading[0].is_lone)
        for reading in readings
    ]
    return [reading for reading, rank in zip(readings, ranks, strict=True) if rank == max(ranks)]


def _is_plainly_spikes(candidate: Candidate) -> bool:
    """Several long trains, which no name is to veto. Labelled ones may be a task's codes."""
    lengths = [len(own) for own in candidate.filled]
    is_many = not candidate.labels and len(lengths) > 2 and np.median(lengths) >= 4 * SHORT_TRAIN
    return bool(is_many) and candidate.behaves


def _only_says_trials(candidate: Candidate) -> bool:
    """Many trains that are called trials are asked about, where one vector is the trials' starts."""
    is_series = not candidate.is_lone or "#" in series_of(candidate.times.names)
    is_plain = not (candidate.labels or says_other_times(candidate.times.name))
    return is_series and is_plain and any(map(says_trials, candidate.times.names))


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
    if any(own.hint == Hint.SPIKE_TIMES for own in lone):  # The others would be called so too.
        lone = [own for own in lone if own.hint > Hint.NONE]
    counts = [len(own.filled[0]) for own in lone]
    if any(_RARITY_OF_EVENTS * len(own.filled[0]) < max(counts) for own in _unnamed(lone)):
        return [[own] for own in lone]
    ticks = likely_ticks([own.filled[0] for own in lone]) if len(lone) > 1 else np.nan
    pairs = combinations(lone, 2) if len(lone) <= _MOST_COMPARED else pairwise(lone)
    if any(share_spikes(first.filled[0], second.filled[0], ticks) for first, second in pairs):
        by_method: dict[str, Reading] = {}
        for own in lone:
            by_method.setdefault(own.times.name, []).append(own)
        return list(by_method.values()) if len(by_method) > 1 else [[own] for own in lone]
    # A unit with a spike or two shows itself only by its name.
    series = {series_of(own.times.names) for own in lone}
    akin = (own for own in candidates if own.is_lone and series_of(own.times.names) in series)
    units = {*lone, *(own for own in akin if rises(own.times.first))}
    return [[own for own in candidates if own in units]] if lone else []


def _unnamed(reading: Reading) -> Reading:
    """Those that are not named as spikes or units, and are not numbered as units are."""
    return [
        own for own in reading if own.hint == Hint.NONE and "#" not in series_of(own.times.names)
    ]


def _ask_which(readings: list[Reading], request: Request) -> ReadError:
    about = {
        first.times.name if others else first.title: counted(1 + len(others), "vector")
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
        flag, about = request.flag(own.title), own.describe()
        if own.could_be_times and len(own.filled[0]) > 1:
            flags.append(f"{flag} ({about}{', evenly spaced' * is_even(own.filled[0])})")
    for variable in variables:
        flag, about = request.flag(variable.title), variable.describe()
        if variable.rasters:
            flags.append(f"{flag} --sampling-rate HZ ({about}, a raster with HZ bins a second)")
        elif variable.unread == NOT_LOADED:
            flags.append(f"{flag} ({about})")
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
    # Amplitudes share the spikes' labels, and are not worth sorting by them.
    spare = (
        own
        for own in candidates
        if own not in taken and not (own.labels and is_signal(own.times.first))
    )
    others = [own for own in spare if own.could_be_times]
    stored.spare = {
        own.times.title: own.times.first for own in others if own.is_lone and rises(own.times.first)
    }
    stimuli = {marks.name for marks in stored.marks}
    labels = [own.title for own in reading[0].labels]
    if labels or len(reading) < n_variables:
        note = (
            f"Read {listed(own.times.title for own in reading)}"
            + f" with {listed(labels)}" * bool(labels)
        )
        about = {
            own.title: own.describe() for own in others if own.title not in stimuli and own.behaves
        }
        stored.notes.append(
            f"{note}. "
            + (
                f"Left out, though they could be times: {request.options(about)}."
                if about
                else "Nothing else in it is spike times."
            )
        )
