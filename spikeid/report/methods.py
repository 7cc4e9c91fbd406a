"""A paragraph for a paper's methods, with the settings of one run, and its references."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from spikeid._runtime.wording import counted
from spikeid._version import __version__
from spikeid.connectivity.correlograms import FEWEST_COINCIDENCES, MAX_LAG, LagBins
from spikeid.data import Recording
from spikeid.data.parts import unit_facts
from spikeid.data.trials import trials_by_label
from spikeid.data.wells import is_plate

_REFERENCES = {
    "Efron, 2004": "Efron B (2004). Large-scale simultaneous hypothesis testing: the choice of a null "
    "hypothesis. Journal of the American Statistical Association 99:96–104.",
    "Holm, 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
    "Journal of Statistics 6:65–70.",
    "Kobayashi et al., 2019": "Kobayashi R, Kurita S, Kurth A, et al. (2019). Reconstructing neuronal "
    "circuitry from parallel spike trains. Nature Communications 10:4468.",
    "Perkel et al., 1967": "Perkel DH, Gerstein GL, Moore GP (1967). Neuronal spike trains and stochastic "
    "point processes. II. Simultaneous spike trains. Biophysical Journal 7:419–440.",
    "Truccolo et al., 2005": "Truccolo W, Eden UT, Fellows MR, Donoghue JP, Brown EN (2005). A point "
    "process framework for relating neural spiking activity to spiking history, neural ensemble, and "
    "extrinsic covariate effects. Journal of Neurophysiology 93:1074–1089.",
}
# More sentences on what was left out would be a table.
_MOST_SELECTIONS = 4


@dataclass(frozen=True)
class Methods:
    paragraph: str

    @property
    def references(self) -> list[str]:
        return [full for short, full in _REFERENCES.items() if short in self.paragraph]

    def __add__(self, sentences: str) -> "Methods":
        return Methods(f"{self.paragraph} {sentences}".strip())


def of_network(settings: dict[str, Any], recording: Recording | None = None) -> Methods:
    """Without a `recording`, it speaks of each of many."""
    width = LagBins.on_clock(recording.resolution if recording else 0).width
    where = "in each recording"
    if recording:
        where = (
            f"among {counted(len(recording), 'unit')}, in {recording.duration:,.0f} s of recording,"
        )
    on_plate = " of the same well" if recording and is_plate(recording) else ""
    stimulus = "the stimuli, " if recording and trials_by_label(recording) else ""
    late = "their onset was far later than the recording's others"
    if settings["max_delay"] is not None:
        late = f"their onset was later than {1e3 * settings['max_delay']:g} ms"
    methods = Methods(
        f"Putative monosynaptic connections were identified {where} with spikeid {__version__}. The "
        f"cross-correlogram (Perkel et al., 1967) of each ordered pair of units{on_plate} was counted to "
        f"±{1e3 * MAX_LAG:g} ms in bins of {'' if recording else 'about '}{1e3 * width:.2g} ms, and "
        f"pairs with fewer than {FEWEST_COINCIDENCES} coincidences were not tested. A synaptic peak or "
        "trough on a "
        "smooth baseline (as in Kobayashi et al., 2019) was weighed against the baseline alone by a Bayes "
        "factor, with the priors and the null distribution learned from the recording's own pairs "
        f"(Efron, 2004). Peaks were excluded if {stimulus}population events, common input, synchrony or "
        f"errors of spike sorting explained them better, or if {late}."
    )
    if recording and any("cell_type" in unit_facts(recording, unit) for unit in recording):
        methods += (
            "So were those whose sign was not that of the source's cell type, where that was known."
        )
    if settings["refit"]:
        methods += (
            "Each unit was then fitted on its candidate inputs and its own spike history with a "
            "point-process generalised linear model (Truccolo et al., 2005), and peaks that the other "
            "inputs explained were excluded."
        )
    return methods + (
        f"Connections were called at a Bayesian false discovery rate of {settings['fdr']:g}. Efficacy is "
        "the number of target spikes that a source spike adds or removes."
    )


def of_selection(options: dict[str, Any]) -> str:
    """What the reading options left out."""
    kept = {
        "quality": "the units labelled good" if options.get("quality") == "good" else None,
        "epoch": f"the epochs labelled {' or '.join(options.get('epoch') or ())}",
        "exclude": f"the time outside the epochs labelled {' or '.join(options.get('exclude') or ())}",
        "start": f"the time from {options.get('start') or 0:g} s",
        "stop": f"the time up to {options.get('stop') or 0:g} s",
    }
    parts = [words for name, words in kept.items() if words and options.get(name)]
    return f"The analysis was restricted to {', and to '.join(parts)}." if parts else ""


def of_selections(rows: list[dict[str, Any]]) -> str:
    """The same for the options of a batch's rows, which need not agree."""
    sentences = Counter(map(of_selection, rows))
    if len(sentences) <= 1:
        return "".join(sentences)
    if len(sentences) > _MOST_SELECTIONS:
        return "The units or the time that were analysed were chosen for each recording."
    return " ".join(
        f"In {counted(n, 'recording')}, t{sentence[1:]}"
        for sentence, n in sentences.items()
        if sentence
    )


def of_probability(min_efficacy: float, by: str | None, with_distance: bool = False) -> str:
    classes = "" if by is None else f" between each two classes of {by}"
    distance = " Its fall with distance was fitted by a Gaussian." if with_distance else ""
    return (
        f"The connection probability{classes} is that of a synapse with an efficacy of at least "
        f"{min_efficacy:g}, of either sign. It was estimated by a mixture model that allows for each "
        "pair's chance of showing such a synapse, with the efficacies' distribution learned, and without "
        "the untested and the excluded pairs. It is given with a 95 % posterior interval that allows for "
        f"pairs sharing units.{distance}"
    )


def of_curation(n_by_mark: dict[str, int]) -> str:
    each = ", ".join(f"{n:,} {mark}" for mark, n in n_by_mark.items())
    pairs = counted(sum(n_by_mark.values()), "pair")
    return (
        f"The correlograms of {pairs} were inspected ({each}); these marks are "
        "listed beside the calls and changed no estimate."
    )


def of_groups(kind: str, n_comparisons: int, is_paired: bool) -> str:
    paired = (
        f", with labels exchanged within each {kind} that was in both groups" if is_paired else ""
    )
    holm = " The p-values were corrected for multiple comparisons (Holm, 1979)." * (
        n_comparisons > 1
    )
    return (
        f"Groups were compared by two-sided permutation tests with the {kind} as the sample{paired}: of "
        "the mean probability, and of the share of pairs that would show a synapse at a sensitivity "
        "matched for firing rates and duration. That share was also tested against Poisson noise in the "
        "number of synapses. Efficacy was allowed to follow a power of the target's rate, which was "
        "profiled out by the slope of the synapses' sizes on the rate. The larger of the two p-values is "
        "given. A sample's recordings or "
        f"wells were averaged, weighted by the number of pairs that could have shown a synapse.{holm}"
    )
