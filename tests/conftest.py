import os
import signal
from dataclasses import dataclass
from pathlib import Path

# The tests already run one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

DATA = Path(os.environ.get("SPIKEID_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """Return the path of a reference data set, or skip where it is absent."""

    def find(relative):
        if not (DATA / relative).exists():
            pytest.skip(f"the reference data set {relative} is absent (set SPIKEID_DATA)")
        return DATA / relative

    return find


@pytest.fixture
def interruptible():
    # A shell starts background jobs with SIGINT ignored, and Python keeps that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def refusal(self):
        """The one message of a run that ended as a user's mistake should."""
        assert self.code == 2, self
        assert "Traceback" not in self.err
        (message,) = (line for line in self.err.splitlines() if line.startswith("Error:"))
        return message


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder."""
    from spikeid.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return Run(end.value.code, *capsys.readouterr())

    return run
