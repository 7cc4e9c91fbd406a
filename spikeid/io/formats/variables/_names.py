"""What a variable's name hints at. The numbers decide; a name only ranks those that pass."""

import re
from collections.abc import Sequence
from enum import Enum, IntEnum

from spikeid._tables.headers import (
    NEURON_NAMES,
    SESSION_NAMES,
    SITE_NAMES,
    TRIAL_NAMES,
    column_name,
    words_of,
)
from spikeid._tables.time_units import time_unit_name
from spikeid.io._stored import TimeUnit

_SPIKES = re.compile(r"spi?ke|spk|unit|neuron|cell|train(?!ing)|clu|^[ms]ua$|^st$|^s$")
_TIMES = re.compile(r"(times?|stamps?|^s?ts?|samples|trains?|secs?|seconds)$")
# In a name's last word, these say that it is some other quantity, even of spikes.
_QUANTITIES = re.compile(
    r"(u?id|depth|count|amp|amplitude|height|width|peak|rate|bin|edge|center|centre|pos|position|"
    r"location|range|interval|isi|speed|direction|param|wave|waveform|lfp|clock|freq|frequency|dist|"
    r"distance|chan|channel|phase|burst|lap|state)s?"
)
# These say that it is the times of something else, unless the name also speaks of spikes.
_OCCASIONS = re.compile(
    r"stim|event|^evt|trial|lick|^rew|juice|pellet|valve|poke|beam|press|onset|offset|trig|ttl|sync|frame|"
    r"epoch|code|task|behav|marker|strobe|^cue|^go$|sacc|laser|pulse|flash|^tone|ripple|^pos[xy]?$|"
    r"position|track|video|clock|range|^bins?$|edges"
)
# Whole words for what happens in an experiment. With a number, those of a rig still name no unit.
_OF_A_RIG = r"stim(ulus|uli|ulation)?|trig(ger)?|ttl|sync|strobed?|kbd|keyboard"
_OF_A_TASK = r"flash(es)?|laser|opto|cue|tone|lick|reward|juice|poke|press(es)?|saccade|burst"
_INSTANTS = r"(on|off|onset|offset|start|stop|end|time|timestamp|ts)+s?"
# Beside any other word these may describe a neuron, as in light_responsive or PFC_events.
_ONLY_ALONE = r"(?P<marker>event|evt)|light|led|sound|odou?r|shock|(air)?puff"
_HAPPENINGS = re.compile(
    rf"((?P<rig>{_OF_A_RIG})|{_OF_A_TASK}|(?P<alone>{_ONLY_ALONE}))s?(?P<instant>{_INSTANTS})?"
)
_WHOLE_OCCASION = re.compile(rf"({_OCCASIONS.pattern})(s|es|ing|iou?r)?({_INSTANTS})?")
# Trains that differ in one of these were not recorded together. A short word may be a part of another.
_CONDITIONS = "control|ctrl|drug|baseline|wash|washout|before|after|shuffled?"
_TRIALS = re.compile(rf"trial|sweep|repeat|^({'|'.join(TRIAL_NAMES)}|tr)(s|id|num)?$")
_SESSIONS = re.compile(rf"session|^({'|'.join(SESSION_NAMES)}|epoch|{_CONDITIONS})s?$")
_DATE = re.compile(r"(19|20)[0-9]{2}[-_]?[01][0-9][-_]?[0-3][0-9]")
_IDS = ("assign", "assignment", "template", "sortcode", "clas", "id", "label", "name", "i")
# A name that a program made up, or one too short to mean anything.
_ANONYMOUS = re.compile(r"(?i)(column|var|arr_)?[0-9]+|[a-z]{1,2}[0-9]?")


class Hint(IntEnum):
    OTHER = 0
    NONE = 1
    SPIKES = 2
    SPIKE_TIMES = 3


class Role(Enum):
    """What a variable of labels tells apart."""

    SITE = "site"
    UNIT = "unit"
    TRIAL = "trial"


def role_of(name: str) -> Role | None:
    plain = column_name(name)
    if says_trials(name):
        return Role.TRIAL
    if plain == "ch" or any(word in plain for word in SITE_NAMES if word != "ch"):
        return Role.SITE
    return Role.UNIT if plain in _IDS or any(word in plain for word in NEURON_NAMES) else None


def hint(names: Sequence[str]) -> Hint:
    """`names` is a variable's path. A column of a matrix has a number for its last name."""
    words = [
        word
        for name in names
        for word in plain_words(name)
        if not time_unit_name(word) or word in ("s", "samples", "frames")
    ]
    if not words:
        return Hint.NONE
    # The stimuli in a cell's struct are no spikes. The fields of `spikes` may be its conditions.
    if says_other_times(names[-1]):
        is_condition = len(names) > 1 and hint(names[:-1]) == Hint.SPIKE_TIMES
        if says_instants(names[-1]) or not is_condition:
            return Hint.OTHER
    is_of_spikes = any(map(_SPIKES.search, words[:1] + [word for word in words[1:] if word != "s"]))
    last = next((word for word in reversed(words) if word != "s"), "s")
    # A channel may name the unit itself, as chan12 does.
    is_numbered = bool(re.search(r"[0-9][a-z]?$", names[-1])) and not names[-1].isdigit()
    if (_QUANTITIES.fullmatch(last) and not is_numbered) or {"at", "wf"}.intersection(words):
        return Hint.OTHER
    if is_of_spikes:
        return (
            Hint.SPIKE_TIMES if _TIMES.search(last) or last in ("spikes", "spks") else Hint.SPIKES
        )
    return Hint.OTHER if any(map(_OCCASIONS.search, words)) else Hint.NONE


def says_other_times(name: str) -> bool:
    """A unit may be named for what it answers to, but then has a number or is called a cell.

    >>> [says_other_times(name) for name in ("lickTimes", "KBD1", "trial_start")]
    [True, True, True]
    >>> [says_other_times(name) for name in ("stim_cell", "trigeminal", "opto_1", "sig001a_stim")]
    [False, False, False, False]
    """
    words = [word for word in plain_words(name) if not time_unit_name(word)]
    if any(word in SITE_NAMES or _SPIKES.search(word) for word in words):
        return False
    found = list(filter(None, map(_HAPPENINGS.fullmatch, words)))
    rest = [
        word for word in words if not (_HAPPENINGS.fullmatch(word) or re.fullmatch(_INSTANTS, word))
    ]
    if re.search("[0-9]", name):
        is_certain = says_instants(name) or any(own["rig"] or own["marker"] for own in found)
        return bool(found) and not rest and is_certain
    # A cell may be named for its answer, as in ON_onset.
    is_onset = bool(rest) and bool(re.fullmatch("(on|off)sets?", words[-1]))
    is_edge = bool({"start", "stop", "end"} & set(words)) and all(map(says_trials, rest))
    return is_onset or is_edge or any(not (own["alone"] and rest) for own in found)


def other_things_in(name: str) -> list[bool]:
    """For each word of a name that is not one of spikes, whether it is wholly such as position or video.

    >>> [other_things_in(name) for name in ("video_frames", "tt2_ripple", "trigeminal", "chan3")]
    [[True, True], [False, True], [False], []]
    """
    if hint([name]) > Hint.OTHER or says_units(name):
        return []
    words = plain_words(name)
    words = [word for word in words if len(words) == 1 or not re.fullmatch(_INSTANTS, word)]
    return [bool(_WHOLE_OCCASION.fullmatch(own) or _QUANTITIES.fullmatch(own)) for own in words]


def says_happening(name: str) -> bool:
    """Whether it has no word but such as lick or cue."""
    return bool(words := plain_words(name)) and all(map(_HAPPENINGS.fullmatch, words))


def says_instants(name: str) -> bool:
    """Whether it has a word such as times or onset. A leading ts is what many call their spikes."""
    words = plain_words(re.sub("^ts_", "", name))
    glued = filter(None, map(_HAPPENINGS.fullmatch, words))
    return any(re.fullmatch(_INSTANTS, word) for word in words) or any(
        own["instant"] for own in glued
    )


def says_trials(name: str) -> bool:
    """Or sessions."""
    return any(map(_TRIALS.search, plain_words(name))) or says_sessions(name)


def says_sessions(name: str) -> bool:
    return any(map(_SESSIONS.search, plain_words(name))) or bool(_DATE.search(name))


def split_off_trial(name: str) -> tuple[str, str]:
    """
    >>> split_off_trial("day2_cell5"), split_off_trial("trial 7")
    (('cell5', 'day2'), ('', 'trial 7'))
    """
    parts = (own[0] for own in re.finditer(r"[^\W\d_]+[\W_]?[0-9]+", name))
    trial = next(filter(says_trials, parts), name)
    return name.replace(trial, "").strip("_-. "), trial


def is_anonymous(name: str) -> bool:
    return bool(_ANONYMOUS.fullmatch(name))


def says_spikes(name: str) -> bool:
    """Which units and cells do not: they may name a table of facts."""
    return bool(re.search("spi?ke|spk", name.lower())) and hint([name]) > Hint.NONE


def says_units(name: str) -> bool:
    return any(word in own for own in plain_words(name) for word in NEURON_NAMES)


def says_times(name: str) -> bool:
    return any(map(_TIMES.search, plain_words(name)))


def series_of(names: Sequence[str]) -> str:
    """What unit1, unit2 and unit10b have in common."""
    return re.sub(r"[0-9]+[a-z]?\b", "#", "/".join(names))


def stated_unit(name: str) -> TimeUnit | None:
    *rest, last = words_of(name) or [""]
    is_bracketed, is_timed = name.endswith((")", "]")), says_times(name)
    # In capitals, NS and MS are narrow-spiking and medial septum.
    is_abbreviation = name.rstrip(")]").endswith(last.upper()) and not is_timed
    # A bare h is one of a series of letters, and 30_min or first_hour is how long it lasted.
    follows_times = any(own == "in" or _TIMES.search(own) for own in rest[-1:])
    coarse_too = is_bracketed or (is_timed and follows_times and len(last) > 2)
    unit = time_unit_name(last, coarse_too) if rest and not is_abbreviation else None
    return TimeUnit(unit, f"the name {name}") if unit else None


def plain_words(name: str) -> list[str]:
    return [word for own in words_of(name) for word in re.findall(r"[^\W\d]+", own)]
