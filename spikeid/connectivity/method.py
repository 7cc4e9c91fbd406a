"""From a recording to its connections. Each stage takes frozen results, and returns one."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.compiling import compiling_ahead
from spikeid._runtime.typing import Array, UnitId
from spikeid._runtime.wording import listed
from spikeid._runtime.work import Work
from spikeid.connectivity._call import Called, call
from spikeid.connectivity._controls import control
from spikeid.connectivity._count import count
from spikeid.connectivity._curves import pair_curves
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._hidden import draw_synapses
from spikeid.connectivity._neurons import neuron_states
from spikeid.connectivity._refit import Refitted, refit, without_refit
from spikeid.connectivity._screen import Screened, screen
from spikeid.connectivity._table import Rows
from spikeid.connectivity._units import unit_table
from spikeid.connectivity.rivals import check_rivals
from spikeid.data import Recording

# Cortex is sparser than this. A denser graph more likely shows something that units share,
_DENSE_SHARE = 0.35
# unless it has no more calls than a small, well connected circuit has.
_CALLS_OF_SMALL_CIRCUIT = 30


@dataclass(frozen=True)
class Connectivity:
    """The tables of pairs and of units, each unit's model, and the correlograms to show.

    `log_priors` has the prior log odds of excitation and of inhibition for each row of `connections`.
    """

    connections: pd.DataFrame
    log_priors: Array
    units: pd.DataFrame
    neurons: list[dict[str, Any]]
    curves: dict[str, Any]
    n_tested: int
    unconverged: list[UnitId]

    @property
    def warnings(self) -> list[str]:
        n_called, messages = np.count_nonzero(self.connections["sign"]), []
        if not self.n_tested:
            messages.append(
                "No pair has enough near-coincident spikes to be tested, so finding no connection says "
                "nothing. Check the time unit, or use a longer recording."
            )
        if n_called > max(_CALLS_OF_SMALL_CIRCUIT, _DENSE_SHARE * self.n_tested):
            messages.append(
                f"{n_called / self.n_tested:.0%} of the tested pairs are called. Waves, a stimulus or "
                "electrical noise can give such a dense graph: look at the correlograms."
            )
        shared = ["population_event", "stimulus_locked", "common_input"]
        n_shared = self.connections["flag"].isin(shared).sum()
        if n_shared > max(_CALLS_OF_SMALL_CIRCUIT, n_called):
            messages.append(
                f"A stimulus, population events or common input explain {n_shared:,} peaks, more than are "
                "called. They also hide synapses, and a few may have passed: look at the calls' "
                "correlograms."
            )
        if self.unconverged:
            messages.append(
                f"The joint fit of unit {listed(self.unconverged)} did not converge, so the estimates "
                "of its inputs are rough."
            )
        return messages


def find_connections(
    recording: Recording, fdr: float, with_refit: bool, max_delay: float | None, work: Work
) -> Connectivity:
    """Count, screen, control, refit and call, and check the rival explanations as each becomes testable."""
    called = _called(recording, fdr, with_refit, max_delay, work)
    refitted, screened = called.refitted, called.refitted.screened
    found = (
        refitted.odds.log_priors[called.ranked],
        unit_table(called),
        neuron_states(called),
        pair_curves(called),
        int(screened.tested.sum()),
        [recording.unit_ids[unit] for unit, fit in refitted.fits.items() if not fit.converged],
    )
    # The table is large, so the correlograms make room for it.
    rows = Rows.of(called)
    del called, refitted, screened
    return Connectivity(rows.table(), *found)


def _called(
    recording: Recording, fdr: float, with_refit: bool, max_delay: float | None, work: Work
) -> Called:
    has_spare_core = with_refit and work.n_cores > 1
    with compiling_ahead("spikeid.point_process.warm_up") if has_spare_core else nullcontext():
        counted = count(recording, work, max_delay)
    untested = check_rivals(counted)
    weighed, flags = _weighed(screen(counted, untested.is_clear, work), untested, work)
    if (connected := draw_synapses(weighed, flags, work)) is not None:
        del weighed, flags
        again = screen(counted, untested.is_clear, work, "Screening pairs again", connected)
        weighed, flags = _weighed(again, untested, work, "Screening quiet time again")
    refitted = refit(weighed, flags, work) if with_refit else weighed
    return call(refitted, check_rivals(refitted, flags), fdr)


def _weighed(
    screened: Screened, untested: Flags, work: Work, label: str = "Screening quiet time"
) -> tuple[Refitted, Flags]:
    screened = control(screened, work, label)
    flags = check_rivals(screened, untested)
    return without_refit(screened, flags), flags
