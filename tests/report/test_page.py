import os
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import spikeid
from spikeid.report import _page
from spikeid.synthetic import if_witness, noisy_network, poisson_inputs

NAMES = ["=1+1", "</script><img src=x onerror=alert(1)>", "<b>$\\x$</b>", "d", "e", "f"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import Error, sync_playwright

    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except Error:
            if os.environ.get("SPIKEID_REQUIRE_BROWSER"):
                raise
            pytest.skip(
                "there is no browser: install chromium, or run `playwright install chromium`"
            )
        yield chromium
        chromium.close()


@pytest.fixture
def report_of(cli, tmp_path, browser):
    @contextmanager
    def opened(recording, *flags, width=1300):
        spikeid.io.write(recording, tmp_path / "a.npz")
        assert cli("fit", "a.npz", "-o", "out", "-j", 1, *flags).code == 0
        page, faults, address = (
            # A smooth scroll would move a mark away from under the pointer.
            browser.new_page(viewport={"width": width, "height": 900}, reduced_motion="reduce"),
            [],
            (tmp_path / "out/report.html").as_uri(),
        )
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url != address and faults.append(request.url))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert faults == []

    return opened


def column(page, number):
    return page.locator(f"#connections td:nth-child({number})").all_text_contents()


@pytest.mark.slow
def test_shows_a_pair_inside_and_outside_events_and_what_the_stimulus_predicts(report_of):
    rng, onsets = np.random.default_rng(0), np.arange(1, 599, 0.5)
    trains = {
        unit: np.r_[
            rng.uniform(0, 600, 3000), rng.choice(onsets, 700, False) + rng.normal(lag, 4e-4, 700)
        ]
        for unit, lag in enumerate([0.02, 0.023])
    }
    with report_of(spikeid.Recording(trains).annotate(events=onsets)) as page:
        assert "1 stimulus_locked" in page.text_content("#finding")
        page.select_option("#kind", "suspect pairs")
        page.click("#connections tbody tr")
        outside, inside = (
            page.evaluate(f"document.getElementById('{side}-events').data[0].y")
            for side in ("outside", "inside")
        )
        counts, *_, stimulus = page.evaluate(
            "document.getElementById('correlogram').data.map(t => t.y)"
        )
        assert np.add(outside, inside).tolist() == counts
        assert max(inside) > 4 * max(outside)
        assert max(stimulus) == pytest.approx(max(counts), rel=0.25)


def test_sorts_filters_and_chooses_with_names_as_text(report_of):
    recording = noisy_network(6, 600.0, random_state=0).recording
    with report_of(
        spikeid.Recording(dict(zip(NAMES, map(recording.spike_times, recording), strict=True))),
        "--no-refit",
    ) as page:
        called = spikeid.load("out/model.npz").connections_.query("sign != 0")
        pairs = (called["pre"] + " → " + called["post"]).tolist()
        assert column(page, 1) == called["pre"].tolist()
        assert page.locator("#matrix .ytick").all_text_contents()[::2] == NAMES[::2]
        assert "'=1+1" in pd.read_csv("out/units.csv")["unit"].tolist()

        page.locator("#connections tbody tr").nth(1).click()
        assert page.text_content("#chosen") == pairs[1]
        assert page.locator("#correlogram .scatterlayer .trace").count() == 2
        for marks, index in (("#matrix .point", 2), ("#graph .trace:nth-child(3) .point", 1)):
            page.locator(marks).nth(index).hover(force=True)
            page.wait_for_timeout(400)
            page.locator(marks).nth(index).click(force=True)
            expected = pairs[2] if "matrix" in marks else pairs[called["sign"].argmax()]
            page.wait_for_function(
                "name => document.getElementById('chosen').textContent === name", arg=expected
            )

        page.click("th:has-text('weight')")
        assert list(map(float, column(page, 4))) == pytest.approx(
            sorted(called["weight"]), rel=0.01
        )
        page.fill("#filter", "=1+1")
        assert (
            0
            < len(column(page, 1))
            == (called[["pre", "post"]] == "=1+1").any(axis=1).sum()
            < len(called)
        )


@pytest.mark.slow
def test_many_calls_are_one_picture_until_a_zoom_and_can_be_chosen_in_both(report_of, monkeypatch):
    text = _page.template_text
    monkeypatch.setattr(
        _page, "template_text", lambda name: text(name).replace("SQUARES = 1500", "SQUARES = 8")
    )
    with report_of(noisy_network(12, 900.0, random_state=0).recording, "--no-refit") as page:
        called = spikeid.load("out/model.npz").connections_.query("sign != 0")
        pre, post = called.iloc[-1][["pre", "post"]]

        def click_on_pair():
            page.click("#connections tbody tr")
            page.locator("#matrix").scroll_into_view_if_needed()
            place = page.evaluate(
                """([pre, post]) => {
                    const plot = document.getElementById("matrix"), box = plot.getBoundingClientRect();
                    const { xaxis: x, yaxis: y } = plot._fullLayout;
                    return [box.x + x._offset + x.l2p(post), box.y + y._offset + y.l2p(pre)];
                }""",
                [int(pre), int(post)],
            )
            page.mouse.move(*place)
            page.wait_for_timeout(500)
            page.mouse.click(*place)
            page.wait_for_selector(f"#chosen:text-is('{pre} → {post}')")

        assert (page.locator("#matrix .hm").count(), page.locator("#matrix .point").count()) == (
            1,
            0,
        )
        click_on_pair()
        zoom = {"xaxis.range": [post - 1.5, post + 0.5], "yaxis.range": [pre + 0.5, pre - 1.5]}
        page.evaluate(
            "zoom => { Plotly.relayout('matrix', zoom); }",
            {k: list(map(float, v)) for k, v in zoom.items()},
        )
        page.wait_for_selector("#matrix .point")
        in_view = called["pre"].between(pre - 1, pre) & called["post"].between(post - 1, post)
        assert page.locator("#matrix .point").count() == in_view.sum()
        click_on_pair()
        page.dblclick("#matrix .nsewdrag", position={"x": 3, "y": 3}, delay=30)
        page.wait_for_selector("#matrix .hm", state="attached")


def test_without_a_connection_it_says_what_could_have_been_found(report_of):
    with report_of(poisson_inputs(3, 5.0, 300.0, random_state=0), width=400) as page:
        assert "Found no connection" in page.text_content("#finding")
        assert "would probably have been found" in page.text_content("#estimates")


def test_one_target_gets_its_own_figures(report_of):
    with report_of(
        if_witness(random_state=0).recording, "--target", "target", "--model", "ClosedFormIF"
    ) as page:
        assert len(column(page, 1)) == 10
        assert page.locator(".panels img").count() == 4


@pytest.mark.slow
def test_marks_are_made_by_key_survive_a_reload_and_come_back_as_a_column(report_of, cli):
    network = noisy_network(6, 600.0, random_state=0).recording
    names = [*NAMES[:3], 'a "b", c', "µ;\t7", "-0.5"]
    trains = dict(zip(names, map(network.spike_times, network), strict=True))
    trains["twin"] = trains["-0.5"][::2] + 1e-4
    with report_of(spikeid.Recording(trains), "--no-refit") as page:
        table = spikeid.load("out/model.npz").connections_
        calls, suspects = table.query("sign != 0")[::-1], table.query("flag != ''")
        page.fill("#filter", "")
        page.keyboard.type("ar")
        assert page.text_content("#progress").startswith("0 of")
        page.fill("#filter", "")
        page.click("#start-review")
        shown, marks = [], (["accepted", "rejected", "unsure"] * 20)[: len(calls) + 1]
        for mark in marks:
            shown.append(page.text_content("#chosen"))
            page.keyboard.press(mark[0])
        assert shown[:-1] == (calls["pre"] + " → " + calls["post"]).tolist()
        assert shown[-1] in (suspects["pre"] + " → " + suspects["post"]).tolist()
        page.reload()
        page.wait_for_selector("body[data-ready]")
        assert page.text_content("#progress").startswith(
            f"{len(marks)} of {len(calls) + len(suspects)}"
        )
        for key in ("j", "k", "ArrowLeft", "c"):
            page.keyboard.press(key)
        assert page.text_content("#chosen") == shown[-2]
        with page.expect_download() as download:
            page.click("#download-marks")
        download.value.save_as("marks.csv")
        assert "'=1+1" in pd.read_csv("marks.csv")[["pre", "post"]].to_numpy()
        assert (
            cli(
                "fit", "a.npz", "-o", "out", "--no-refit", "--curation", "marks.csv", "--overwrite"
            ).code
            == 0
        )
        after = pd.read_csv("out/connections.csv").dropna(subset="curation")
        pairs = after["pre"].str.removeprefix("'") + " → " + after["post"].str.removeprefix("'")
        expected = {
            pair: mark for pair, mark in zip(shown, marks, strict=True) if pair != shown[-2]
        }
        assert dict(zip(pairs, after["curation"], strict=True)) == expected
        page.evaluate("localStorage.clear()")
        page.reload()
        page.wait_for_selector("body[data-ready]")
        assert page.text_content("#progress").startswith(f"{len(expected)} of")


@pytest.mark.slow
def test_a_plate_opens_on_its_map_and_a_well_narrows_the_network(report_of):
    wells = {
        name: noisy_network(4, 200.0, rate_hz=10.0, random_state=at).recording
        for at, name in enumerate(["A1", "B3"])
    }
    trains = {
        f"{well}_{unit}": own.spike_times(unit) for well, own in wells.items() for unit in own
    }
    facts = {
        unit: {"well": unit[:2], "treatment": NAMES[1], "kind": NAMES[int(unit[-1]) % 3]}
        for unit in trains
    }
    with report_of(
        spikeid.Recording(trains, metadata=facts), "--no-refit", "--by", "kind", width=700
    ) as page:
        assert (
            page.locator("#plate-map").bounding_box()["y"]
            < page.locator("#finding").bounding_box()["y"]
        )
        assert (
            page.locator("#plate-map button").count(),
            page.locator("#plate-map :disabled").count(),
        ) == (6, 4)
        page.select_option("#measure", "calls")
        page.click("[data-well=B3]")
        assert NAMES[1] in page.text_content("#well")
        assert {name[:2] for name in column(page, 1)} == {"B3"}
        assert page.text_content("[data-well=B3] span") == str(len(column(page, 1)))
        assert page.locator("#matrix .ytick").all_text_contents() == [
            f"B3_{unit}" for unit in range(4)
        ]
        assert page.locator("#graph .legendtext").count() == 3
        page.click("#all-wells")
        assert {name[:2] for name in column(page, 1)} == {"A1", "B3"}


@pytest.mark.slow
def test_a_batch_shows_its_groups_as_text_and_leads_to_each_report(cli, tmp_path, browser):
    for seed in range(2):
        spikeid.io.write(
            noisy_network(3, 200.0, rate_hz=10.0, random_state=seed).recording, f"#{seed} a.npz"
        )
    pd.DataFrame({"path": ["#0 a.npz", "#1 a.npz"], "group": NAMES[1:3]}).to_csv(
        "sheet.csv", index=False
    )
    assert cli("batch", "sheet.csv", "-o", "out", "--no-refit", "-j", 1).code == 0
    page = browser.new_page()
    page.goto((tmp_path / "out/report.html").as_uri())
    assert page.locator("#recordings td:nth-child(2)").all_text_contents() == NAMES[1:3]
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [
        True,
        True,
    ]
    assert "with the recording as the sample" in page.text_content("#methods")
    page.click("#recordings tbody tr:last-child a")
    page.wait_for_selector("body[data-ready]")
    assert "#1 a.npz" in page.text_content("header")
