"""The one place that decides whether a unit is good, multi-unit, unsorted or noise."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

GOOD, MUA, UNSORTED, NOISE = "good", "mua", "unsorted", "noise"

# The worst first, since of several tags on a unit the worst counts. Bombcell's "non-soma" is an axon.
_WORDS = {
    NOISE: "noise artifact artefact rejected reject invalid garbage trash bad",
    MUA: "mua mu multi multiunit multiunitactivity doubtful nonsoma nonsomatic nonsomagood nonsomamua "
    "fair poor",
    UNSORTED: "unsorted unclustered",
    GOOD: "good sua su single singleunit singleunitactivity accepted accept isolated wellisolated "
    "excellent great verygood",
}
_PHY_CODES = {0: NOISE, 1: MUA, 2: GOOD, 3: UNSORTED}
# Columns that give their verdict as a number or a truth value. Any other number has no known scale.
_CODED: dict[str, dict[int, str]] = {
    "phyannotation": _PHY_CODES,
    "phyannotations": _PHY_CODES,
    "cgs": _PHY_CODES,
    "bcunittype": {0: NOISE, 1: GOOD, 2: MUA, 3: MUA, 4: MUA},
    **{
        name: {0: MUA, 1: GOOD} for name in ("good", "isgood", "issua", "issingleunit", "defaultqc")
    },
    **{name: {1: NOISE} for name in ("noise", "isnoise")},
    "unsorted": {0: GOOD, 1: UNSORTED},
}
# The share of the International Brain Laboratory's tests that a unit passed. Good ones pass all.
IBL_SCORE = "ibl_quality_score"
_NAMED_AS_LABELS = (
    "quality",
    "label",
    "unitlabel",
    "clusterlabel",
    "clusterquality",
    "unitquality",
)
_BY_PEOPLE = re.compile(
    rf"{'|'.join(_NAMED_AS_LABELS)}|(cluster)?group|tags|.*(manual|curat|phy).*"
)
_BY_SORTER = re.compile(r"(ks|kilosort)[0-9]*label")
_PEOPLE, _TOOL, _SORTER = range(3)
_WHOSE = ("those of the curation", "a curation tool's", "the sorter's own")


@dataclass(frozen=True)
class Verdicts:
    """Each unit's label or None, and a sentence on whose they are, which is empty if there are none."""

    cells: list[Any]
    note: str


def verdict(label: Any) -> str | None:
    """What a label means, however it is spelled. None if it says nothing of quality.

    >>> verdict("Single unit"), verdict("accepted, mua"), verdict("pyramidal")
    ('good', 'mua', None)
    """
    tags = {_squeezed(tag) for tag in re.split("[,;|]", label)} if isinstance(label, str) else set()
    return next((kind for kind, words in _WORDS.items() if tags & set(words.split())), None)


def label_of_number(number: int) -> str:
    """On an electrode, acquisition systems number the unsorted spikes 0 and the invalid ones 255."""
    return {0: UNSORTED, 255: NOISE}.get(number, GOOD)


def label_of_klusters_number(number: int) -> str:
    return {0: NOISE, 1: MUA}.get(number, GOOD)


def label_of_mclust_suffix(suffix: str) -> str:
    """MClust writes the clusters that its user doubted to ``._t`` files."""
    return "doubtful" if "_" in suffix else GOOD


def label_of_phy_code(code: int) -> str | None:
    return _PHY_CODES.get(code)


def choose_labels(columns: Mapping[str, Sequence[Any]]) -> Verdicts:
    """Combine all the columns that give verdicts: a person's, then a curation tool's, then the sorter's.

    Whoever marked good units has passed over the rest, so no later column makes one good.
    """
    found = {name: cells for name in columns if (cells := _verdicts(name, columns[name]))}
    if not found:
        plain = (cells for name, cells in columns.items() if _squeezed(name) in _NAMED_AS_LABELS)
        return Verdicts(next((own for cells in plain if any(own := _texts(cells))), []), "")
    sorters = [cells for name, cells in found.items() if _BY_SORTER.fullmatch(_squeezed(name))]

    def author(name: str) -> int:
        # Phy fills its own column with the sorter's labels before anyone has looked.
        if _BY_PEOPLE.fullmatch(_squeezed(name)):
            return _SORTER if found[name] in sorters else _PEOPLE
        return _SORTER if _BY_SORTER.fullmatch(_squeezed(name)) else _TOOL

    # A column of words says more than one of truth values.
    names = sorted(
        found, key=lambda name: (author(name), _squeezed(name) in _CODED, name != "label")
    )
    labels: list[Any] = [None] * len(found[names[0]])
    used, is_closed = {}, False
    for name in names:
        for row, cell in enumerate(found[name]):
            is_open = labels[row] is None or verdict(labels[row]) == UNSORTED
            if cell and is_open and not (is_closed and verdict(cell) == GOOD):
                labels[row] = cell
                used[name] = _WHOSE[author(name)]
        is_closed |= GOOD in map(verdict, found[name])
    whose = ", and else ".join(f"{whose} ({name})" for name, whose in used.items())
    return Verdicts(labels, f"The labels are {whose}.")


def is_coded_verdict(name: str) -> bool:
    return _squeezed(name) in _CODED or name == IBL_SCORE


def _verdicts(name: str, cells: Sequence[Any]) -> list[str | None]:
    """The column as labels, or an empty list if it is about something else."""
    cells = [{"true": 1, "false": 0}.get(str(cell).lower(), cell) for cell in cells]
    if any(texts := _texts(cells)):
        kinds = [verdict(text) for text in texts if text]
        if _BY_PEOPLE.fullmatch(_squeezed(name)):
            return texts if any(kinds) else []
        # A classifier may call all that is no noise something else, such as "neural".
        is_verdict = NOISE in kinds or kinds.count(None) < len(kinds) / 2
        return [text if verdict(text) else None for text in texts] if is_verdict else []
    numbers: list[Any] = [
        cell if isinstance(cell, Real) and cell == cell else None for cell in cells
    ]
    thirds = {round(3 * float(number), 1) for number in numbers if number is not None}
    if name == IBL_SCORE or (name == "label" and thirds <= {0, 1, 2, 3} and thirds & {1, 2}):
        texts = [None if score is None else GOOD if score == 1 else MUA for score in numbers]
    elif codes := _CODED.get(_squeezed(name)):
        texts = [codes.get(number) for number in numbers]
    return texts if any(texts) else []


def _texts(cells: Sequence[Any]) -> list[str | None]:
    texts = (cell.strip() if isinstance(cell, str) else "" for cell in cells)
    return [None if text.lower() in ("", "nan", "none") else text for text in texts]


def _squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())
