import re
import shlex
import warnings

import pytest

import spikeid

FLAG = r"--(variable|trials|format|sampling-rate|time-unit|quality) ('[^']*'|[^\s()]*[^\s,.()])"


@pytest.fixture
def follow():
    """Do as a refusal says, in every way that it offers, and as the next refusal says.

    Returns the recordings that this leads to, by the options that gave each. No message on the way
    may blame the file, and no advice may lead back to the message that gave it.
    """

    def follow(path, rate_hz=1000, seen=(), **options):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", spikeid.DataWarning)
                return {tuple(options.values()): spikeid.read(path, **options)}
        except spikeid.ReadError as error:
            message = str(error).removeprefix(str(path))
        assert not re.search(r"damaged|truncated|[Mm]end\b|cannot be read", message), message
        assert message not in seen, f"{options} led back to: {message}"
        found = {}
        for advice in re.findall(
            f"(?:{FLAG} ?)+".replace("(variable", "(?:variable").replace("('", "(?:'"), message
        ):
            flags = {
                name.replace("-", "_"): shlex.split(value)[0]
                for name, value in re.findall(FLAG, advice)
            }
            flags = {name: rate_hz if value == "HZ" else value for name, value in flags.items()}
            found |= follow(path, rate_hz, (*seen, message), **options | flags)
        return found

    return follow
