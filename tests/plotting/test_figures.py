import numpy as np
import pytest
from matplotlib.figure import Figure

from spikeid import Recording, plotting
from spikeid.estimators import NetworkSRM, SpikeLMS
from spikeid.synthetic import lms_witness, noisy_network


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


def test_the_fitted_curve_encloses_the_efficacy(ax):
    recording = noisy_network(4, 600.0, in_degree=1, random_state=0).recording
    model = NetworkSRM(refit=False).fit(recording)
    best = model.connections_.iloc[0]
    fitted, baseline = (
        line.get_ydata()
        for line in plotting.plot_correlogram(
            recording, best["pre"], best["post"], model=model, ax=ax
        ).lines
    )
    n_source = len(recording.spike_times(best["pre"]))
    assert np.sum(fitted - baseline) / n_source == pytest.approx(best["efficacy"], rel=0.02)
    assert fitted.sum() == pytest.approx(sum(bar.get_height() for bar in ax.patches), rel=0.05)


def test_an_autocorrelogram_counts_each_interval_on_both_sides(ax):
    plotting.plot_autocorrelogram(
        Recording({r"$\bad$": [1.0, 1.01, 2.0]}, resolution=0), r"$\bad$", ax=ax
    )
    assert [
        (round(bar.get_center()[0]), bar.get_height()) for bar in ax.patches if bar.get_height()
    ] == [(-10, 1), (10, 1)]


def test_the_graph_lies_on_the_electrodes(ax):
    import pandas as pd

    recording = Recording(
        {"a": [1], "b": [2]}, metadata={"a": {"position": (0, 5)}, "b": {"position": (30, 45)}}
    )
    plotting.plot_graph(pd.DataFrame({"pre": ["a"], "post": ["b"], "sign": [1]}), recording, ax=ax)
    assert ax.lines[-1].get_xydata().tolist() == [[0, 5], [30, 45]]


def test_weight_tracks_end_at_the_weights(ax):
    model = SpikeLMS(n_epochs=5).fit(*lms_witness(random_state=0).to_xy())
    assert [
        line.get_ydata()[-1] for line in plotting.plot_weight_tracks(model, ax=ax).lines
    ] == pytest.approx(model.weights_, abs=0.02)


def test_probes_lie_side_by_side_and_a_unit_of_no_position_below(ax):
    import pandas as pd

    sites = [(0, 0), (20, 100), (0, 0), (20, 100), None]
    facts = {
        unit: {"probe": unit // 2 % 2} | ({"position": at} if at else {})
        for unit, at in enumerate(sites)
    }
    recording = Recording({unit: [unit] for unit in facts}, metadata=facts)
    plotting.plot_graph(pd.DataFrame({"pre": [0], "post": [3], "sign": [1]}), recording, ax=ax)
    assert ax.lines[-1].get_xydata().tolist() == [[0, 0], [20, 100], [36, 0], [56, 100], [10, -10]]


def test_the_groups_show_every_sample_and_every_recording(ax):
    from types import SimpleNamespace

    import pandas as pd

    from spikeid.analysis.batch.groups import sample_table

    points = pd.DataFrame(
        {"group": list("aaab"), "sample": [1, 1, 2, 3], "probability": [0.1, 0.3, 0.4, 0.5]}
    )
    points = points.assign(
        n_effective=9, n_tested=9, n_flagged=0, detectable_efficacy=0.01, rate_hz=1.0
    ).assign(probability_low=0.0, probability_high=0.9)
    plotting.plot_groups(SimpleNamespace(points=points, samples=sample_table(points)), ax=ax)
    assert ax.lines[0].get_ydata().tolist() == [0.1, 0.3]
    assert ax.lines[-1].get_ydata() == pytest.approx([0.2, 0.4, 0.5])
    assert ax.lines[-1].get_xdata().round().tolist() == [0, 0, 1]
