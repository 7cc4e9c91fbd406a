from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikeid
from spikeid import Recording, SpikeIdError
from spikeid._runtime.work import Work
from spikeid.analysis import pathways
from spikeid.connectivity._tiles import Trains, count_correlograms
from spikeid.connectivity.correlograms import LagBins, count_pair
from spikeid.connectivity.wells import Wells
from spikeid.data.well_table import with_well_table
from spikeid.data.wells import plate_layout
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import noisy_network


def in_wells(wells, trains=None):
    trains = trains or [[1.0 + unit] for unit in range(len(wells))]
    return Recording(
        dict(enumerate(trains)), metadata={unit: {"well": well} for unit, well in enumerate(wells)}
    )


@cache
def plate():
    """Two wells hold the same network, their units in turn. A third has one silent electrode."""
    made = noisy_network(5, 400.0, rate_hz=8.0, in_degree=1.0, random_state=1)
    trains = [made.recording.spike_times(unit // 2) for unit in range(10)]
    recording = in_wells([*["B2", "A1"] * 5, "A3"], [*trains, []])
    return recording, NetworkSRM().fit(recording), made.truth.query("weight != 0")


@given(st.lists(st.sampled_from("abcd"), min_size=1, max_size=12))
def test_the_pairs_are_those_within_wells_and_each_is_found_again(names):
    wells = Wells.of(in_wells(names))
    pre, post = wells.pairs()
    within = {(i, j) for i, a in enumerate(names) for j, b in enumerate(names) if a == b and i != j}
    assert sorted(zip(pre, post, strict=True)) == sorted(within)
    assert wells.pairs_of(pre, post).tolist() == list(range(len(pre)))


def test_only_the_pairs_within_wells_are_counted():
    recording, bins = plate()[0], LagBins.on_clock(1e-4)
    counted = count_correlograms(Trains.of(recording, bins), Wells.of(recording), Work(), "")
    assert len(counted.forward) == 5**2 + 5**2 + 1
    alone = count_pair(
        recording.spike_times(7), recording.spike_times(1), recording.intervals, bins
    )
    assert counted.of_pairs(np.array([7]), np.array([1]))[0].tolist() == alone.tolist()


def test_each_well_gets_its_own_connections_and_all_pairs_are_still_listed(tmp_path):
    _, network, truth = plate()
    table = network.connections_
    called = set(table.loc[table["sign"] != 0, ["pre", "post"]].itertuples(index=False))
    assert called == {
        (2 * row.pre + well, 2 * row.post + well) for row in truth.itertuples() for well in (0, 1)
    }
    assert len(table.drop_duplicates(["pre", "post"])) == len(table) == 11 * 10
    assert (table["flag"] == "different_wells").sum() == 110 - 40
    assert table["score"].is_monotonic_decreasing
    spikeid.save(network, tmp_path / "model.npz")
    loaded = spikeid.load(tmp_path / "model.npz")
    assert "connections_" not in vars(loaded)
    pd.testing.assert_frame_equal(loaded.connections_, table)


def test_a_second_fit_leaves_nothing_of_the_plate():
    recording = plate()[0]
    network = NetworkSRM(refit=False).fit(recording)
    assert len(network.connections_) == 110
    assert len(network.fit(recording.select([0, 2, 4])).connections_) == 6
    assert network.to_matrix().shape == (3, 3)


def test_every_well_has_a_row_empty_ones_too():
    recording, network, truth = plate()
    layout = pd.DataFrame({"Well": ["a01", "B2", "B3"], "Treatment": ["TTX", "vehicle", "TTX"]})
    with pytest.warns(spikeid.DataWarning, match="no row for A3"):
        wells = pathways(with_well_table(recording, layout), network).wells.set_index("well")
    assert wells.index.tolist() == ["A1", "A2", "A3", "B1", "B2", "B3"]
    assert wells["n_called"].tolist() == [len(truth), 0, 0, 0, len(truth), 0]
    assert wells["flag"].tolist() == ["", "empty", "empty", "empty", "", "empty"]
    assert wells["treatment"].dropna().to_dict() == {"A1": "TTX", "B2": "vehicle", "B3": "TTX"}
    assert wells.at["A1", "probability"] == pytest.approx(len(truth) / 20, rel=0.15)


@pytest.mark.parametrize(
    ("names", "n_wells", "places"),
    [
        (["A1", "C4"], 12, {"B3": (1, 2)}),
        (["B02", "G11"], 96, {"A01": (0, 0), "H12": (7, 11)}),
        (["well000", "well005"], 6, {"well003": (1, 0)}),
        ([1, 3], 3, {2: (0, 1)}),
        (["left", "right"], 2, {"right": (0, 1)}),
        (["A1", "a01"], 2, {"A1": (0, 0)}),
    ],
)
def test_wells_lie_on_the_smallest_plate_that_holds_them(names, n_wells, places):
    layout = plate_layout(in_wells(names))
    assert len(layout) == len(set(layout.values())) == n_wells
    assert places.items() <= layout.items()


@pytest.mark.parametrize(
    ("wells", "message"),
    [
        (["H1", "H2"], "none of its wells has a unit"),
        (["A1", "A01"], "two rows that differ"),
        (["A1", None], "no well"),
        (["A1", "Total"], "row 2 has no well such as B2"),
    ],
)
def test_a_wrong_table_of_wells_is_refused(wells, message):
    with pytest.raises(SpikeIdError, match=message):
        with_well_table(plate()[0], pd.DataFrame({"well": wells, "group": ["x", "y"]}))


def test_a_plate_with_one_unit_a_well_says_that_nothing_could_be_tested(cli):
    spikeid.io.write(plate()[0].select([0, 1]), "a.npz")
    run = cli("fit", "a.npz", "-o", "out", "-j", 1)
    assert (run.code, "No pair has enough" in run.err) == (0, True)
    assert (pd.read_csv("out/wells.csv")["flag"] == "too_few_spikes").sum() == 2


@pytest.mark.slow
def test_a_recorded_plate_has_the_wells_that_its_file_states(cli, data):
    (path,) = data("recordings/axion_csv_meartools").glob("*.gz")
    assert cli("fit", path, "-o", "out", "--no-refit", "--no-report", "-j", 1).code == 0
    wells, calls = pd.read_csv("out/wells.csv"), pd.read_csv("out/connections.csv")
    assert (len(wells), (wells["flag"] == "empty").sum()) == (48, 28)
    assert wells[["n_units", "n_spikes", "n_called"]].sum().tolist() == [269, 100_957, len(calls)]
    assert (calls["pre"].str[:2] == calls["post"].str[:2]).all()
