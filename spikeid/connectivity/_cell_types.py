"""The sign that a unit's ``cell_type`` gives its synapses."""

import re

import numpy as np

from spikeid._runtime.typing import Ints
from spikeid.data import Recording
from spikeid.data.parts import unit_facts

# Words that leave no doubt. "Principal", "regular spiking" and "narrow" do: each holds both kinds.
_EXCITATORY = re.compile(r"e|exc|excitatory|pyr|pyramidal|glutamatergic")
_INHIBITORY = re.compile(
    r"i|inh?|inhibitory|int|interneurons?|gabaergic|fsi?|fast|pv|pvalb|sst|som|vip|basket|msn|purkinje"
)
# Words that change nothing. Any other, such as "untagged" or "not", may take the sign away.
_NEUTRAL = re.compile(
    r"cells?|neurons?|units?|putative|narrow|wide|broad|spiking|tagged|ca\d|l\d|\d"
)


def given_signs(recording: Recording) -> Ints:
    """1 for a unit that is said to excite, -1 for one that is said to inhibit, and otherwise 0."""
    return np.array([_sign(unit_facts(recording, unit).get("cell_type")) for unit in recording])


def _sign(cell_type: object) -> int:
    text = str(cell_type).lower().strip()
    words = re.findall(r"[a-z0-9]+", text)
    excites, inhibits, is_neutral = (
        np.array([bool(kind.fullmatch(word)) for word in words], dtype=bool)
        for kind in (_EXCITATORY, _INHIBITORY, _NEUTRAL)
    )
    if text.endswith("-") or "?" in text or not np.all(excites | inhibits | is_neutral):
        return 0
    return int(excites.any()) - int(inhibits.any())
