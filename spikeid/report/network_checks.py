"""What the report says and shows of a network, beside its connections."""

from typing import Any

import numpy as np
import pandas as pd

from spikeid import plotting
from spikeid._runtime.typing import Ints
from spikeid.data import Recording
from spikeid.estimators import NetworkSRM
from spikeid.estimators.inspection import tested_pairs
from spikeid.exceptions import SpikeIdError
from spikeid.report.checks import Checks
from spikeid.validation import calibrate
from spikeid.validation.calibration import split_in_time
from spikeid.validation.repeats import collected_warnings, seeded_clone

# A held-out score needs a second fit, which is kept short by taking few units.
_UNITS_HELD_OUT = 8
# This many of the surest pairs name enough units.
_PAIRS_FOR_UNITS = 100
# The report holds out the last fifth, as the benchmarks do.
_TRAINING_SHARE = 0.8
# The limit of detection is given for the median pair, and for this share of them.
_MOSTLY = 0.8


def quick_checks(model: NetworkSRM, recording: Recording) -> Checks:
    checks = _distributions(model)
    surest = tested_pairs(model)[["pre", "post"]].head(_PAIRS_FOR_UNITS)
    units = pd.unique(surest.to_numpy(dtype=object).ravel())[:_UNITS_HELD_OUT]
    try:
        earlier, later = split_in_time(recording.select(units), _TRAINING_SHARE)
        with collected_warnings():
            scores = seeded_clone(model, 0).fit(earlier).score_units(later)
    except SpikeIdError:
        checks.verdict.append("There are too few spikes for a held-out score.")
        return checks
    _add_scores(
        checks,
        scores,
        f"On the last fifth of the spikes, a model of the {len(units)} units of the surest pairs",
    )
    return checks


def full_checks(
    model: NetworkSRM, recording: Recording, n_surrogates: int, **parallel: Any
) -> Checks:
    checks = _distributions(model)
    found = calibrate(model, recording, n_surrogates=n_surrogates, **parallel)
    recovery, halves = found.recovery, found.halves
    shares = ", ".join(
        f"{row.n_found} of {row.n_planted} at {row.efficacy:g}" for row in recovery.itertuples()
    )
    n_first, n_second = (np.count_nonzero(halves[f"sign_{half}"]) for half in ("first", "second"))
    checks.verdict += [
        f"Planted synapses found, by efficacy: {shares}."
        if shares
        else "No pair was free to plant a synapse in.",
        f"With the units shifted apart in time, the surrogates gave "
        f"{', '.join(map(str, found.surrogate_calls))} calls. More than 1 is a reason for doubt.",
        f"With shared drive and population events kept, and the other spikes jittered, they gave "
        f"{', '.join(map(str, found.jittered_calls))} calls.",
        *_of_shuffled_trials(found.shuffled_calls),
        f"The halves give {n_first:,} and {n_second:,} calls, "
        f"of which {found.n_in_both_halves:,} are in both.",
    ]
    _add_scores(checks, found.held_out, "On the second half, the model of the first")
    checks.tables |= {
        "recovery": recovery,
        "planted": found.planted,
        "surrogates": pd.DataFrame(
            {"n_calls": found.surrogate_calls, "n_calls_jittered": found.jittered_calls}
        ).assign(n_calls_shuffled=pd.Series(found.shuffled_calls, dtype="Int64")),
        "halves": halves,
    }
    if len(recovery):
        checks.show(
            "recovery",
            "Planted synapses that were found, with 95 % intervals.",
            plotting.plot_recovery,
            found,
        )
    checks.show("halves", "The two halves, each fitted on its own.", plotting.plot_halves, found)
    return checks


def _of_shuffled_trials(calls: Ints) -> list[str]:
    listed = ", ".join(map(str, calls))
    sentence = (
        f"With the responses to the events kept, and the trials shuffled, they gave {listed} calls."
    )
    return [sentence] if len(calls) else []


def detection_limit(connections: pd.DataFrame) -> str:
    # A flagged pair's peak may hide a synapse of any size.
    is_plain = (connections["sign"] == 0) & (connections["flag"] == "")
    limits = connections.loc[is_plain, "detectable_efficacy"].dropna()
    if limits.empty:
        return ""
    median, most = (float(f"{value:.2g}") for value in limits.quantile([0.5, _MOSTLY]))
    return (
        f"An excitatory synapse of efficacy {median:g} would probably have been found in half of the "
        f"pairs with neither a call nor a flag, and one of {most:g} in {_MOSTLY:.0%} of them."
    )


def _distributions(model: NetworkSRM) -> Checks:
    checks, table = Checks(), tested_pairs(model)
    if table["sign"].any():
        checks.show(
            "delays",
            "Onsets of the called connections.",
            plotting.plot_distribution,
            table,
            "delay_ms",
        )
        checks.show(
            "efficacies",
            "Target spikes added or removed by a source spike.",
            plotting.plot_distribution,
            table,
            "efficacy",
        )
    if detection_limit(table):
        checks.show(
            "detectable",
            "What could have been found where nothing is called.",
            plotting.plot_distribution,
            table,
            "detectable_efficacy",
        )
    return checks


def _add_scores(checks: Checks, scores: pd.Series, subject: str) -> None:
    checks.verdict.append(
        f"{subject} predicts {scores.median():.2f} bits per spike "
        "(the median unit; a constant rate gives 0)."
    )
    checks.tables["held_out"] = scores.reset_index()
    checks.show("held_out", f"{subject}.", plotting.plot_unit_scores, scores)
