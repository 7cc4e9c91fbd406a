"""The errors and warnings that spikeid raises."""

__all__ = [
    "DataWarning",
    "IdentifiabilityWarning",
    "ModelMismatchWarning",
    "ReadError",
    "SpikeIdError",
    "SpikeIdWarning",
]


class SpikeIdError(ValueError):
    """Input that spikeid cannot use.

    The message names the cause and what to do. It is a `ValueError`, and the base of all of
    spikeid's errors.
    """


class ReadError(SpikeIdError):
    """A file that is missing, damaged, ambiguous or of an unknown format.

    It is a `SpikeIdError`. For a missing file it is a `FileNotFoundError` too.
    """


class MissingFileError(ReadError, FileNotFoundError):
    """Caught both as spikeid's own error and as Python's."""


class UnknownUnitError(SpikeIdError, KeyError):
    """Caught both as spikeid's own error and as a failed look-up."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes.


class SpikeIdWarning(UserWarning):
    """The base of spikeid's warnings, by which all of them can be filtered at once.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("ignore", SpikeIdWarning)
    ...     warnings.warn("A unit has few spikes.", DataWarning)
    >>> caught
    []
    """


class DataWarning(SpikeIdWarning):
    """The data were used, but something about them may mislead.

    For example, much of the time had to be left out, or a fold has no spike to score.
    """


class IdentifiabilityWarning(SpikeIdWarning):
    """The data do not determine some of the fitted parameters.

    For example, an input is silent, two inputs fire alike, or all share a drive with the target.
    Other values would fit as well.
    """


class ModelMismatchWarning(SpikeIdWarning):
    """The model does not describe this neuron, so its parameters mean little.

    The estimators of deterministic neurons give it for a fit that has no skill. With
    ``background=False`` that is so for most recorded cells.
    """
