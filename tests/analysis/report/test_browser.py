"""The page in headless Chromium, opened from a file with the network blocked."""

import os
import shutil

import numpy as np
import pytest
from analysis.report.synthetic import UTM, make_results, save, with_moving_kinds
from numpy.testing import assert_allclose
from playwright.sync_api import expect, sync_playwright
from scanned import hall
from scipy import stats
from support import quick, study

from dnode.analysis.report.page import write_report

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
NAMES = ["<b>x</b>", "</script><!--", "a&lt;b &amp; \"c\" 'd'", "%{x} $y$ <br> Zürich"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no browser on PATH: install one of {', '.join(BROWSERS)}")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def visit(browser):
    """Open a folder's page. The test fails if it asks for anything else or logs an error."""
    page = browser.new_page()
    problems = []

    def open_page(folder, width=1240):
        address = write_report(folder).as_uri()
        page.route(lambda url: url != address, lambda route: route.abort())
        page.on("request", lambda request: request.url == address or problems.append(request.url))
        page.on(
            "console", lambda message: message.type == "error" and problems.append(message.text)
        )
        page.on("pageerror", problems.append)
        page.set_viewport_size({"width": width, "height": 1100})
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    page.close()
    assert not problems


def drawn(page, plot, role):
    script = "(plot, role) => plot.data.filter(t => t.meta === role).flatMap(t => [t.x, t.y])"
    return np.array(page.locator(f"#{plot}").evaluate(script, role), dtype=float).T


def test_the_slider_moves_both_maps(visit, tmp_path):
    results = make_results(states=6, origin=UTM)
    page = visit(save(tmp_path, results))
    before = page.locator("#map .scatterlayer").inner_html()
    page.locator("#slider").fill("5")
    expect(page.locator("#readout")).to_contain_text("Step 6 of 8")
    assert page.locator("#map .scatterlayer").inner_html() != before

    now = results.isel(run=0, step=5, node=0)
    estimate = now["estimate"].values[:2]
    truth = now["truth"].values[:2]
    information = np.linalg.inv(np.linalg.inv(now["global_fim"].values)[:2, :2])
    for plot, origin in (("map", 0.0), ("close-up", estimate)):
        assert_allclose(drawn(page, plot, "estimate")[0] + origin, estimate, rtol=0, atol=1e-5)
        assert_allclose(drawn(page, plot, "truth")[0] + origin, truth, rtol=0, atol=1e-5)
        offsets = drawn(page, plot, "ellipse") + origin - estimate
        distances = np.einsum("pi,ij,pj->p", offsets, information, offsets)
        assert_allclose(distances, stats.chi2.ppf(0.95, 2), rtol=1e-3)
        across, up = page.locator(f"#{plot}").evaluate(
            "({_fullLayout: {xaxis, yaxis}}) => [xaxis, yaxis].map(a => a.l2p(1e4) - a.l2p(0))"
        )
        assert across == pytest.approx(-up, rel=1e-2)
    awake = results["sensor_position"].values[now["active"].values]
    assert_allclose(drawn(page, "map", "active"), awake, rtol=0, atol=1e-5)

    page.locator("#play").click()
    expect(page.locator("#readout")).to_contain_text("Step 8 of 8")
    expect(page.locator("#play")).to_have_text("Play")


def test_sensors_move_and_keep_their_kinds_symbol(visit, tmp_path):
    results = with_moving_kinds(make_results(states=6, axes=3))
    results["active"][0, 5] = np.isin(np.arange(12), [1, 2, 4])
    page = visit(save(tmp_path, results))
    page.locator("#slider").fill("5")
    now = results.isel(run=0, step=5, node=0)
    error = np.linalg.norm((now["estimate"] - now["truth"])[:3])
    expect(page.locator("#readout")).to_contain_text(f"· error {error:.3g} m")
    places = now["sensor_path"].values[:, :2]
    assert_allclose(drawn(page, "map", "sensors"), places)
    assert_allclose(drawn(page, "map", "active"), places[[1, 2, 4]])
    symbols = page.locator("#map").evaluate(
        "plot => Object.fromEntries(plot.data.map(t => [t.name, t.marker?.symbol]))"
    )
    camera = symbols["&lt;b&gt;camera"]
    radar = symbols["radar"]
    assert symbols["active sensors"] == [camera, radar, radar] and camera != radar
    assert symbols["truth"] == "x-thin"
    assert "<b>camera" in page.locator("#map .legendtext").all_text_contents()


@pytest.mark.parametrize("width", quick([1240, 820, 375], 375))
def test_no_toolbar_covers_a_legend(visit, tmp_path, width):
    results = with_moving_kinds(make_results(states=6, axes=3))
    results["central_estimate"], results["central_bound"] = results["truth"], results.bound[..., 0]
    results["downlink_bits"] = results["sensor_bits"]
    plots = visit(save(tmp_path, results), width).locator(".plot:has(.legend)").all()
    assert len(plots) > 6
    for plot in plots:
        button = plot.locator(".modebar-btn").first.bounding_box()
        for text in plot.locator(".legendtext").all():
            box = text.bounding_box()
            assert box["x"] + box["width"] <= button["x"]


def test_user_text_shows_as_typed(visit, tmp_path):
    results = make_results(sensors=len(NAMES)).assign_coords(sensor=NAMES)
    results["sensor_position"][:] = [[0, 400], [0, 1000], [1000, 0], [1000, 500]]
    results["active"][0, 0] = [False, True, False, True]
    scenario = "\n" + "\n".join(f"# {name} $title" for name in NAMES)
    page = visit(save(tmp_path / "<i>a&amp;b", results, scenario, warnings=NAMES))
    assert page.locator("h1").inner_text() == "<i>a&amp;b"
    assert page.locator("#scenario").text_content() == scenario
    assert page.locator("#warnings li").all_inner_texts() == NAMES

    page.locator("#map").scroll_into_view_if_needed()
    dots = page.locator("#map .scatterlayer .trace:has(.point)").nth(1).locator(".point")
    for name, dot in zip(NAMES, dots.all(), strict=True):
        box = dot.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(page.locator("#map .hovertext tspan.line").first).to_have_text(name)


@pytest.mark.parametrize("case", quick(["smallest", "gaps", "no truth"], "gaps"))
def test_awkward_studies_draw_on_a_phone(visit, tmp_path, case):
    results = make_results(1, 1, 1, 1, 2) if case == "smallest" else make_results()
    if case != "smallest":
        results["truth"][:, :: 2 if case == "gaps" else 1] = np.nan
        results["consensus_error"][:] = 0.0
        results["active"][:] = False
    page = visit(save(tmp_path, results, recorded=True), width=375)
    for plot in page.locator(".plot").all():
        assert plot.locator(".scatterlayer path").count()
        for title in (".xtitle", ".ytitle"):
            assert any(unit in plot.locator(title).text_content() for unit in ("(", "per step"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.locator("#play").is_disabled() == (case == "smallest")
    assert ("no truth" in page.locator("#readout").inner_text()) == (case != "smallest")


def test_the_map_shows_a_steps_readings_and_the_walls(visit, tmp_path):
    kinds = {"radar": {"model": "range-bearing", "clutter": 2e-4}, "camera": {"model": "bearing"}}
    keys = hall(1.0, steps=4, kinds=kinds | {"beacon": {}}) | {"kinds.radar.range": [0, 50]}
    keys["sensors.file"] = keys["sensors"]["file"][:3].assign(kind=[*kinds, "beacon"], x=[0, 9, 6])
    keys["area"]["walls"] = keys["area"]["walls"][:6]
    results, _ = study({}, keys, out=tmp_path)
    page = visit(tmp_path)
    page.locator("#slider").fill("2")
    expect(page.locator("#readout")).to_contain_text("Step 3 of 4")
    distance, bearing = results.scan_lower.values[results.scan_step == 3].T
    turn = np.radians(bearing)
    expected = sorted(zip(distance * np.sin(turn), distance * np.cos(turn), strict=True))
    assert len(expected) > 1
    assert_allclose(
        sorted(map(tuple, drawn(page, "map", "readingPoints")[1:])), expected, atol=1e-4
    )
    lines = drawn(page, "map", "readingLines")
    parts = np.split(lines, np.isnan(lines[:, 0]).nonzero()[0])[1:-1]
    ray, circle = sorted((part[1:] for part in parts), key=len)
    _, bearing, distance = results.reading_lower.values[0, 2, :, 0]
    assert_allclose(ray[0], [9, 0], atol=1e-4)
    assert np.degrees(np.arctan2(*(ray[1] - ray[0]))) == pytest.approx(bearing, abs=1e-3)
    assert_allclose(np.hypot(*(circle - [6, 0]).T), distance, atol=1e-4)
    expect(page.locator("#map .legend")).to_contain_text("walls")
