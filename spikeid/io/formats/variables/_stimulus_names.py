"""Whether a name stands for the onsets of stimuli, and not for their ends or their values."""

import re
from collections.abc import Sequence

from spikeid._tables.time_units import time_unit_name
from spikeid.io.formats.variables._names import (
    Hint,
    hint,
    plain_words,
    says_happening,
    says_instants,
)

_STIMULI = re.compile(
    r"stim(?!at)|flash|laser|opto|(?<!res)cue|"
    r"^(go|tone|target|light|led|sound|odou?r|shock|(air)?puff)(s|on|onset|time)*$"
)
_NO_ONSETS = re.compile(
    r"off|stop|finish|end(time|s?$)|dur(ation|$)|resp|react|delay|latenc|^pos(ition|$)"
)


def says_stimuli(name: str) -> bool:
    words = plain_words(name)
    return any(map(_STIMULI.search, words)) and not any(map(_NO_ONSETS.search, words))


def says_end(label: str) -> bool:
    """Whether an event's label marks where something stops.

    >>> [says_end(label) for label in ("stim stop", "End of trial", "LED_off", "Offline sorter")]
    [True, True, True, False]
    """
    return not {"off", "offset", "stop", "end"}.isdisjoint(plain_words(label))


def says_onsets(name: str) -> bool:
    """
    >>> [says_onsets(name) for name in ("stimOn", "goCue_times", "stimofftime", "stim_direction")]
    [True, True, False, False]
    """
    return says_stimuli(name) and (says_instants(name) or bool(re.search("(?i)time|onset", name)))


def names_stimulus_times(names: Sequence[str]) -> bool:
    """By a variable's path: ``stim_onsets``, ``stim.times`` or ``events.cue``, but not ``stimOri``."""
    last = [
        word
        for word in plain_words(names[-1])
        if word.startswith("frame") or not time_unit_name(word)
    ]
    if hint(names) > Hint.NONE or any(word.startswith("frame") for word in last):
        return False  # Frames may be a camera's.
    if len(last) == 1 and re.fullmatch(r"times?|timestamps|on|onsets?|starts?", last[0]):
        return says_stimuli("_".join(names[-2:]))
    is_bare = len(last) == 1 and says_happening(last[0]) and says_stimuli(last[0])
    return is_bare or says_onsets("_".join(last))
