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
