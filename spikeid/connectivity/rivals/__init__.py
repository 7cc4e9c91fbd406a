"""What only looks like a synapse, or hides one.

Each rival explanation is a module with one function, ``log_odds(result, flags)``. It takes the
result of a stage and the flags so far, and gives for every pair the log odds of the rival against
a synapse. Its row in `RIVALS` gives the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._competition import peak_chances
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._refit import Refitted
from spikeid.connectivity._screen import Screened
from spikeid.connectivity.rivals import (
    _against_type,
    _common_input,
    _dead_time,
    _different_wells,
    _double_counting,
    _indirect,
    _late,
    _peak_edge,
    _population_event,
    _propagation,
    _shared_rhythm,
    _split_unit,
    _stimulus_locked,
    _synchrony,
    _too_few_spikes,
)

# Where the report and the summary count a flagged pair.
NOT_TESTED = "not tested"
SUSPECT = "suspect"

TOO_FEW_SPIKES = "too_few_spikes"
DIFFERENT_WELLS = "different_wells"
DOUBLE_COUNTING = "double_counting"
NOT_REFRACTORY = "not_refractory"
BOTH_SIGNS = "both_signs"
SPLIT_UNIT = "split_unit"
PROPAGATION = "propagation"
INTERMITTENT = "intermittent"

# A rival with odds under 1 in 100 is ruled out. Its odds would otherwise be all that orders the
# surest pairs, and they are not known so well.
_RULED_OUT = np.log(0.01)
# The log odds of a rival that is beyond doubt.
_SUREST = 20.0
# A pair whose peak is less likely than this has nothing for a rival to explain, and gets no flag.
_LEAST_PEAK = 0.3


@dataclass(frozen=True)
class Rival:
    """`sentence` stands in the manual and in the report. `needs` is the result that it is judged on.

    A rival that `explains_peak` flags only the pairs that have one. One that `is_by_rule` judges a peak
    by what is usual and not by what else could make it, so a whole pathway of synapses may get its flag.
    """

    flag: str
    sentence: str
    place: str
    needs: type[Counted | Screened | Refitted]
    log_odds: Callable[[Any, Flags], Floats]
    explains_peak: bool = True
    shows_excitation: bool = False
    is_by_rule: bool = False


# Where several explain a pair, the last one names it.
RIVALS = (
    Rival(
        TOO_FEW_SPIKES,
        "Under 20 coincidences within 40 ms, too few to test.",
        NOT_TESTED,
        Counted,
        _too_few_spikes.log_odds,
        explains_peak=False,
    ),
    Rival(
        DIFFERENT_WELLS,
        "The units lie in different wells, so they are not tested.",
        NOT_TESTED,
        Counted,
        _different_wells.log_odds,
        explains_peak=False,
    ),
    Rival(
        "dead_time",
        "A hole at zero lag, where a sorter loses spikes. It hides inhibition, but not excitation.",
        SUSPECT,
        Screened,
        _dead_time.log_odds,
        explains_peak=False,
        shows_excitation=True,
    ),
    Rival(
        "against_type",
        "The sign is not that of the source's `cell_type`, so shared input is the likelier cause.",
        SUSPECT,
        Screened,
        _against_type.log_odds,
        is_by_rule=True,
    ),
    Rival(
        "peak_edge",
        "The counts fall from a peak and do not rise again, so the trough is only that peak's edge.",
        SUSPECT,
        Controlled,
        _peak_edge.log_odds,
    ),
    Rival(
        "common_input",
        "Both units peak with the same others, at lags and sizes that predict this peak too.",
        SUSPECT,
        Controlled,
        _common_input.log_odds,
    ),
    Rival(
        "population_event",
        "The peak shrinks or goes when the other units are quiet, as if something drove many at once.",
        SUSPECT,
        Controlled,
        _population_event.log_odds,
    ),
    Rival(
        "synchrony",
        "The peak has a twin on the other side of zero lag, so the units fire together.",
        SUSPECT,
        Controlled,
        _synchrony.log_odds,
    ),
    Rival(
        "shared_rhythm",
        "The peak repeats with a rhythm that both units share, such as mains hum.",
        SUSPECT,
        Screened,
        _shared_rhythm.log_odds,
    ),
    Rival(
        "stimulus_locked",
        "Spikes of different trials give the peak too, so it comes from the events.",
        SUSPECT,
        Controlled,
        _stimulus_locked.log_odds,
    ),
    Rival(
        SPLIT_UNIT,
        "Empty for a refractory period on both sides, and then a burst: one cell in two units.",
        SUSPECT,
        Controlled,
        _split_unit.log_odds,
    ),
    Rival(
        PROPAGATION,
        "Too precise and reliable for a synapse: one axon on two electrodes, or a peak that it repeats.",
        SUSPECT,
        Screened,
        _propagation.log_odds,
    ),
    Rival(
        DOUBLE_COUNTING,
        "A needle within 0.6 ms of zero lag: spikes counted in two units, or exact synchrony.",
        SUSPECT,
        Controlled,
        _double_counting.log_odds,
        explains_peak=False,
    ),
    Rival(
        "late",
        "The onset is past `max_delay`, or far later than the recording's others, as a chain's is.",
        SUSPECT,
        Refitted,
        _late.log_odds,
        is_by_rule=True,
    ),
    Rival(
        "indirect",
        "The target's other inputs and its own history explain the peak.",
        SUSPECT,
        Refitted,
        _indirect.log_odds,
        explains_peak=False,
    ),
)
UNTESTED_FLAGS = [rival.flag for rival in RIVALS if rival.place == NOT_TESTED]
UNIT_FLAGS = {
    TOO_FEW_SPIKES: "Too few spikes near those of any other unit to be tested.",
    DOUBLE_COUNTING: "Some of its spikes are also another unit's, or exactly in step with them.",
    SPLIT_UNIT: "It seems to be one cell with the units in `merge_with`.",
    PROPAGATION: "It seems to be the axon of another unit.",
    INTERMITTENT: "It comes and goes, and its inputs are measured on the time when it is there.",
    NOT_REFRACTORY: "Over 1 % of its intervals are under 1 ms, so it probably holds several cells.",
    BOTH_SIGNS: "It excites some units and inhibits others, against Dale's law.",
}


def check_rivals(result: Counted | Screened | Refitted, flags: Flags | None = None) -> Flags:
    """Return `flags` with those of the rivals that are judged on this stage's result."""
    if flags is None:
        assert isinstance(result, Counted)  # Later stages follow earlier flags.
        flags = Flags.none(len(result.pre), [rival.flag for rival in RIVALS])
    for rival in RIVALS:
        if isinstance(result, rival.needs):
            flags = _with_rival(flags, rival, result)
    return flags


def _with_rival(flags: Flags, rival: Rival, result: Any) -> Flags:
    log_odds = rival.log_odds(result, flags)
    if not (pairs := np.flatnonzero(log_odds > _RULED_OUT)).size:
        return flags
    wins, code = pairs[log_odds[pairs] > 0], flags.words.index(rival.flag)
    if rival.explains_peak:
        wins = wins[peak_chances(result.records[wins]) > _LEAST_PEAK]
    pairs = pairs[:0] if rival.shows_excitation else pairs
    doubt = log_odds[pairs].clip(max=_SUREST)
    leads = doubt > flags.lead[pairs]

    def changed(values: Array, at: Ints, to: Any) -> Array:
        values = values.copy()
        values[at] = to
        return values

    return Flags(
        flags.words,
        changed(flags.codes, wins, code),
        changed(flags.shows_excitation, wins, rival.shows_excitation),
        changed(flags.doubt, pairs, np.logaddexp(flags.doubt[pairs], doubt)),
        changed(flags.leaders, pairs[leads], code),
        changed(flags.lead, pairs[leads], doubt[leads]),
    )
