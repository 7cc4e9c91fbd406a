"""The sign that a unit's ``cell_type`` gives its synapses."""

import re

import numpy as np

from spikeid._runtime.typing import Ints
from spikeid.data import Recording
from spikeid.data.parts import unit_facts

# Words that leave no doubt. "Principal", "regular spiking" and "narrow" do: each holds both kinds.
_EXCITATORY = re.compile(r"e|exc|excitatory|pyr|pyramidal|glutamatergic")
_INHIBITORY = re.compile(
    r"i|inh|inhibitory|int|interneurons?|gabaergic|fs|fsi|pv|pvalb|sst|som|vip|basket|msn|purkinje"
)
_NEGATIONS = {"non", "not", "negative", "neg"}


def given_signs(recording: Recording) -> Ints:
    """1 for a unit that is said to excite, -1 for one that is said to inhibit, and otherwise 0."""
    return np.array([_sign(unit_facts(recording, unit).get("cell_type")) for unit in recording])


def _sign(cell_type: object) -> int:
    text = str(cell_type).lower().strip()
    words = re.findall(r"[a-z0-9]+", text)
    if _NEGATIONS & set(words) or text.endswith(("-", "?")):
        return 0
    # Among other words, a single letter is a numeral or a layer, as in "type I".
    words = [word for word in words if len(word) > 1 or len(words) == 1]
    return any(map(_EXCITATORY.fullmatch, words)) - any(map(_INHIBITORY.fullmatch, words))
