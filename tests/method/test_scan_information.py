"""The information and the likelihood of a scan in clutter, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scanned import SQUARE, radar
from scipy import stats
from support import DATA, kalman_covariances, study, velocity_model

import dnode
from dnode.method.models import clutter as clutter_module
from dnode.method.models.clutter import Clutter
from dnode.method.models.quantizer import FixedQuantizer
from dnode.method.sensing.readings import Readings
from dnode.runtime.planning.deployment import Deployment

CELLS = {
    "raw": FixedQuantizer(0, (-12.0, 12.0)),
    "coarse": FixedQuantizer(3, (-12.0, 12.0)),
    "fine": FixedQuantizer(7, (-12.0, 12.0)),
    "uneven": FixedQuantizer(0, (-12.0, 12.0), (-5.0, -1.0, 0.0, 0.3, 4.0)),
    "circle": FixedQuantizer(7, circular=True),
    "arc": FixedQuantizer(3, (-12.0, 12.0), circular=True),
}


def information(clutter, mean, sigma):
    shaped = (np.array(each, float).reshape(1, -1, 1) for each in (mean, sigma))
    return clutter.information(*shaped)[0, :, :, 0]


@pytest.mark.parametrize("sigma", [1.0, 0.37])
def test_the_reference_table(sigma):
    for row in pd.read_csv(DATA / "clutter_information.csv").itertuples():
        reach = 32 * row.cell_width * sigma
        cells = FixedQuantizer(6, (-reach, reach)) if reach else FixedQuantizer()
        density = row.false_per_sigma / sigma**row.outputs
        clutter = Clutter((cells,) * row.outputs, row.detection, density)
        found = information(clutter, [row.offset * sigma] * row.outputs, [sigma] * row.outputs)
        assert found[0, 0] * sigma**2 == pytest.approx(row.information, rel=0.003), row


def cell_table(cells, mean, sigma):
    """Each cell's probability and width. Raw readings get narrow cells."""
    edges = mean + sigma * np.linspace(-7, 7, 141) if cells.is_raw else cells.edges()
    laps = (-360, 0, 360) if cells.circular else (0,)
    masses = sum(np.diff(stats.norm.cdf(edges + lap, mean, sigma)) for lap in laps)
    return masses, np.diff(edges if cells.is_raw else edges.clip(*cells.span))


def by_the_integral(clutter, point):
    """Over every cell and a fine grid of t, with gradients by differences."""
    tables = [cell_table(c, *point[2 * k : 2 * k + 2]) for k, c in enumerate(clutter.quantizers)]
    false = clutter.density * np.prod(np.meshgrid(*(widths for _, widths in tables)), 0).ravel()

    def odds(at):
        masses = []
        for k, cells in enumerate(clutter.quantizers):
            if cells.is_raw:  # the cells stay where they were
                mean, sigma = point[2 * k : 2 * k + 2]
                cells = FixedQuantizer(0, None, tuple(mean + sigma * np.linspace(-7, 7, 141)))
                masses.append(cell_table(cells, *at[2 * k : 2 * k + 2])[0][1:-1])
            else:
                masses.append(cell_table(cells, *at[2 * k : 2 * k + 2])[0])
        return clutter.detection * np.prod(np.meshgrid(*masses), 0).ravel() / false

    slopes = np.array([odds(point + h) - odds(point - h) for h in 1e-4 * np.eye(len(point))]) / 2e-4
    f = odds(point)
    total = 0.0
    for t in np.exp(np.arange(-22, 22, 0.5)):
        weights = false * np.exp(-t * f)
        chance = np.exp(-t * (1 - clutter.detection) + (false * np.expm1(-t * f)).sum())
        m = slopes @ weights
        total += 0.5 * t * chance * ((slopes * weights) @ slopes.T + np.outer(m, m))
    return total


@pytest.mark.parametrize(
    "names",
    [*((name,) for name in CELLS), ("raw", "coarse"), ("coarse", "arc"), ("fine", "circle")],
    ids=" and ".join,
)
def test_the_whole_matrix_anywhere_among_the_cells(names):
    random = np.random.default_rng(len(names))
    for _ in range(12 // len(names) ** 2):
        detection = random.choice([0.6, 0.95, 1.0])
        density = 10 ** random.uniform(-3, 0)
        clutter = Clutter(tuple(CELLS[name] for name in names), detection, density)
        mean = random.uniform(-12, 12, len(names))
        sigma = random.uniform(0.7, 2.5, len(names))
        found = information(clutter, mean, sigma)
        expected = by_the_integral(clutter, np.column_stack([mean, sigma]).ravel())
        assert np.abs(found - expected).max() < 0.005 * np.abs(expected).max() + 1e-4


def test_a_full_table_and_the_order_of_calls_change_nothing(monkeypatch):
    random = np.random.default_rng(0)
    cells = (CELLS["coarse"],)
    mean = random.uniform(-12, 12, (1, 1, 300))
    sigma = random.uniform(0.5, 3, (1, 1, 300))
    roomy = Clutter(cells, 0.9, 0.01).information(mean, sigma)
    monkeypatch.setattr(clutter_module, "_TABLE_SIZE", 256)
    cramped = Clutter(cells, 0.9, 0.01).information(mean[..., ::-1].copy(), sigma[..., ::-1].copy())
    np.testing.assert_array_equal(cramped[..., ::-1], roomy)


def test_the_likelihood_is_the_sum_over_associations():
    clutter = Clutter((CELLS["coarse"], CELLS["circle"]), 0.7, 0.02)
    random = np.random.default_rng(1)
    mean = random.normal([[1], [178]], 3, (2, 50))
    sigma = random.uniform(1, 3, (2, 50))
    values = np.array([[0.5, -179.0], [-4.0, 175.0], [30.0, 177.0], [2.0, 20.0], [np.nan] * 2])
    seen = (random.random(50) < 0.8).astype(float)
    total = np.zeros((1, 50))
    cells = clutter.quantize(values[None, None])
    clutter.log_likelihood(mean[None, None], sigma[None, None], seen[None, None], cells, total)

    def chance(output, low, high):
        return np.diff(stats.norm.cdf([[low], [high]], mean[output], sigma[output]), axis=0)[0]

    odds = 0.0
    for lower, upper in zip(cells.lower[0, 0, :4], cells.upper[0, 0, :4], strict=True):
        on_the_line = chance(0, lower[0], upper[0])
        on_the_circle = sum(chance(1, lower[1] + lap, upper[1] + lap) for lap in (0, 360))
        odds += on_the_line * on_the_circle / (0.02 * 3 * 360 / 128)
    np.testing.assert_allclose(total[0], np.log(1 + 0.7 * seen * (odds - 1)), atol=1e-9)


@pytest.mark.parametrize("bits", [0, [5, 6]], ids=["raw", "quantized"])
def test_the_information_is_the_variance_of_the_score_of_simulated_scans(bits):
    """A radar whose noise grows fast with distance, so that sigma tells much of the place too."""
    keys = {"model": "range-bearing", "sigma": [0.1, 1.0], "sigma_per_m": [0.2, 0.1]}
    scenario = radar(2e-3, sensors=keys | {"clutter": 2e-3, "detection": 0.8})
    scenario |= {"quantizer.bits": bits, "quantizer.range": [[0, 80], [-30, 120]]}
    sensors = Deployment(dnode.load_scenario(scenario)).sensors
    scans = 20_000
    state = np.tile([[20.0], [25.0], [0], [0]], (scans, 1, 1))
    woken = np.zeros((scans, 1), int)
    random = np.random.default_rng(2)
    distance = np.hypot(20, 25)
    sigma = [0.1 + 0.2 * distance, np.hypot(1 + 0.1 * distance, np.degrees(0.1 / distance))]
    values = random.uniform([0, -30], [80, 120], (scans, 1, 60, 2))
    values[np.arange(60) > random.poisson(2e-3 * 80 * 150, (scans, 1, 1))] = np.nan
    values[:, 0, 0] = random.normal([distance, np.degrees(np.arctan2(20, 25))], sigma, (scans, 2))
    values[random.random(scans) > 0.8, 0, 0] = np.nan
    readings = Readings.of(sensors, woken, values)
    nearby = readings.log_likelihood(state + 1e-3 * np.eye(4, 2) @ [[1, -1, 0, 0], [0, 0, 1, -1]])
    score = (nearby[:, ::2] - nearby[:, 1::2]) / 2e-3
    expected = sensors.information(state[:1], woken[:1])[0, 0]
    np.testing.assert_allclose(score.T @ score / scans, expected, atol=0.05 * expected.max())


@pytest.mark.parametrize("rule", ["cf-dpf", "kalman"])
def test_misses_alone_give_the_riccati_recursion_with_a_share_of_the_information(rule):
    keys = radar(0.0, steps=15, runs=3) | {"fusion.method": rule, "sensors.file": SQUARE[:2]}
    results, _ = study(keys, {}, reference=True)
    assert 0.6 < np.isfinite(results.reading_lower).mean() < 0.95
    gains = [np.diag([2 * 0.8 / 2.0**2] * 2 + [0, 0])] * 15
    expected = kalman_covariances(np.diag([9, 9, 0.25, 0.25]), *velocity_model(0.1), gains)
    bound = np.sqrt(expected[:, 0, 0] + expected[:, 1, 1])
    along = dnode.bound_along(keys, results.truth.values[0])
    for found in (*results.bound.values[..., 0], *results.central_bound.values, along):
        np.testing.assert_allclose(found, bound, rtol=1e-6)
    np.testing.assert_allclose(results.unconditional_bound, bound, rtol=1e-6)


def test_runs_maps_and_paths_all_take_the_reduction_factor_of_the_reference():
    keys = radar(0.1 / 2.0**2, 0.9, steps=4) | {"quantizer.range": [-20, 20]}
    gains = [np.diag([0.27481 / 2.0**2] * 2 + [0, 0])] * 4
    expected = kalman_covariances(np.diag([9, 9, 0.25, 0.25]), *velocity_model(0.1), gains)
    bound = np.sqrt(expected[:, 0, 0] + expected[:, 1, 1])
    for found in (study(keys, {})[0].bound[0, :, 0], dnode.bound_along(keys, np.zeros((4, 2)))):
        np.testing.assert_allclose(found, bound, rtol=2e-3)
    found = dnode.bound_map(keys | {"area": {"x": [0, 0], "y": [0, 0]}}).snapshot.item()
    assert found == pytest.approx(2.0 * np.sqrt(2 / 0.27481), rel=2e-3)


def test_selection_by_the_bound_prefers_a_clean_sensor_to_a_sharper_one_in_clutter():
    kinds = {"sharp": {"sigma": 1.0, "clutter": 0.2}, "clean": {"sigma": 2.0, "clutter": 0.0}}
    keys = radar(0.0, 0.9, steps=3, kinds=kinds) | {"quantizer.range": [-10, 10]}
    keys |= {"sensors.file": SQUARE[:2].assign(kind=[*kinds]), "sensors.active": 1}
    for clutter, wanted in [(0.2, "b"), (1e-4, "a")]:
        more = {"sensors.selection": "bound", "kinds.sharp.clutter": clutter}
        assert study(more, keys)[0].active.sel(sensor=wanted).all()
