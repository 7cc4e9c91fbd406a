"""Why a row of an analysis says less than the others."""

SOURCE_SILENT = "source_silent"
TARGET_SILENT = "target_silent"
TOO_FEW_SPIKES = "too_few_spikes"
FIXED_LAG = "fixed_lag"
TOO_WEAK = "too_weak"
RATE_CHANGED = "rate_changed"
TYPICAL_RATE_EFFECT = "typical_rate_effect"
DRIFT = "drift"
ONE_TARGET = "one_target"

NOT_TESTED = (SOURCE_SILENT, TARGET_SILENT, TOO_FEW_SPIKES, FIXED_LAG)
SENTENCES = {
    SOURCE_SILENT: "The source has no spike in one of the two epochs, so they cannot be compared.",
    TARGET_SILENT: "The target has no spike in one of the two epochs, so they cannot be compared.",
    TOO_FEW_SPIKES: "Too few of the two units' spikes coincide for a test.",
    FIXED_LAG: "The target fires only at one lag after the source, as a copy of it would, so the weight "
    "has no bound.",
    TOO_WEAK: "The synapse shows too little in these spikes, so its ratio could be anything.",
    RATE_CHANGED: "The weight or the efficacy differs, but the target's rate around the source's "
    "spikes may explain that.",
    TYPICAL_RATE_EFFECT: "The target's rate changed too. The call holds if that acts on this synapse as "
    "it does on most others here.",
    DRIFT: "The two halves of the first epoch differ in the same way, so time alone may explain it.",
    ONE_TARGET: "All these connections share one target, so the interval speaks of that cell alone.",
}
# A weight's estimate is near enough to normal from this many coincidences on.
FEWEST_COINCIDENCES = 10
