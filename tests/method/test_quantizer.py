import csv

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import DATA, fixed_cells, uniform_sensors

import dnode
from dnode.common.arrays import TINY
from dnode.method.models.catalogue import Bearing, East, Range
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.sensing.readings import Readings

ROWS = list(csv.DictReader((DATA / "quantized_fisher.csv").read_text().splitlines()))


def interpolated(likelihood, mean, sigma):
    return likelihood.information(np.full((1, 1, 1), mean), np.full((1, 1, 1), sigma)).ravel()


@pytest.mark.parametrize("row", ROWS, ids=lambda row: " ".join(list(row.values())[:6]))
def test_information_matches_the_reference_table(row):
    low, high, mean, sigma, *expected = map(float, list(row.values())[2:])
    likelihood = fixed_cells(int(row["bits"]), (low, high), circular=row["domain"] == "circle")
    allowed = max(1e-6 * np.abs(expected).max(), 1e-12 / sigma**2)
    np.testing.assert_allclose(likelihood.table.exact(mean, sigma), expected, 0, allowed)
    np.testing.assert_allclose(interpolated(likelihood, mean, sigma), expected, 0, 2e-5 / sigma**2)


def probabilities(likelihood, mean, sigma):
    """Of every cell, from the definition."""
    quantizer = likelihood.quantizer
    laps = 360.0 * np.arange(-12, 13)[:, None] if quantizer.circular else np.zeros((1, 1))
    edges = quantizer.edges() + laps
    z = (edges - mean) / sigma
    cells = np.where(z[:, 1:] < 0, np.diff(special.ndtr(z)), -np.diff(special.ndtr(-z))).sum(axis=0)
    if not likelihood.outliers:
        return cells
    low, high = quantizer.span
    outlier = np.diff(np.clip(edges, low, high)) / (high - low)
    return (1 - likelihood.outliers) * cells + likelihood.outliers * outlier.sum(axis=0)


def random_case(seed):
    random = np.random.default_rng(seed)
    circular = bool(seed % 2)
    outliers = float(random.choice([0, 0.01, 0.3]))
    span = [(0.0, 360.0), (-40.0, 75.0), (-180.0, 180.0)][seed % 3]
    thresholds = tuple(np.sort(random.uniform(*span, 9))) if seed % 5 == 0 else None
    likelihood = fixed_cells(int(random.integers(1, 15)), span, thresholds, circular, outliers)
    sigma = float(np.exp(random.uniform(-1, 5)))
    mean = float(random.choice([span[0], span[1], np.mean(span)]) + 2 * sigma * random.normal())
    return likelihood, mean, sigma


@pytest.mark.parametrize("seed", range(90))
def test_information_matches_a_sum_over_all_cells(seed):
    likelihood, mean, sigma = random_case(seed)
    step = 1e-4 * sigma
    cells = probabilities(likelihood, mean, sigma)

    def slope(along_mean, along_sigma):
        above = probabilities(likelihood, mean + along_mean, sigma + along_sigma)
        below = probabilities(likelihood, mean - along_mean, sigma - along_sigma)
        return (above - below) / (2 * step * np.sqrt(cells + TINY))

    by_mean = slope(step, 0)
    by_sigma = slope(0, step)
    expected = [by_mean @ by_mean, by_mean @ by_sigma, by_sigma @ by_sigma]
    np.testing.assert_allclose(likelihood.table.exact(mean, sigma), expected, 0, 1e-6 / sigma**2)
    np.testing.assert_allclose(interpolated(likelihood, mean, sigma), expected, 0, 1e-4 / sigma**2)


def test_raw_information():
    np.testing.assert_allclose(interpolated(fixed_cells(), 5e6, 2.0), [1 / 4, 0, 2 / 4], atol=1e-14)

    def integrand(x):
        density = 0.9 * stats.norm.pdf(x)
        return (x * density) ** 2 / (density + 0.1 / 100)

    outlier = fixed_cells(0, (0.0, 100.0), outliers=0.1)
    assert outlier.table.exact(50, 1)[0] == pytest.approx(integrate.quad(integrand, -12, 12)[0])
    # Wrapped noise: fine cells, which the sum above checks, approach it.
    raw = fixed_cells(circular=True)
    fine = fixed_cells(16, circular=True)
    np.testing.assert_allclose(raw.table.exact(9, 90), fine.table.exact(9, 90), 1e-6, 1e-15)


PLAIN = Space(), RangeNoise()


def log_likelihood(likelihood, value, mean, sigma):
    """Through a sensor and a particle that are placed to give this mean."""
    angle = np.radians(mean)
    model = Bearing(*PLAIN) if likelihood.quantizer.circular else East(*PLAIN)
    state = [np.sin(angle), np.cos(angle)] if likelihood.quantizer.circular else [mean, 0.0]
    bank = uniform_sensors(model, likelihood, [[0, 0]], sigma)
    readings = Readings.of(bank, np.array([[0]]), np.full((1, 1, 1, 1), value))
    return readings.log_likelihood(np.array(state)[None, :, None]).item()


@pytest.mark.parametrize("seed", range(60))
def test_the_likelihood_is_the_cell_probability(seed):
    likelihood, mean, sigma = random_case(seed)
    cells = probabilities(likelihood, mean, sigma)
    edges = likelihood.quantizer.edges()
    for value in mean + sigma * np.array([-4.0, -0.3, 0.0, 2.5]):
        turned = (value - edges[0]) % 360 + edges[0] if likelihood.quantizer.circular else value
        expected = np.log(cells[np.digitize(turned, edges) - 1])
        assert log_likelihood(likelihood, value, mean, sigma) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("distance", [8.0, 50.0, 1e4])
def test_the_likelihood_is_right_far_in_the_tails(distance):
    likelihood = fixed_cells(4, (0.0, 16.0))
    near = special.log_ndtr(-distance)
    far = special.log_ndtr(-distance - 1)
    for mean in (7 - distance, 8 + distance):
        assert log_likelihood(likelihood, 7.5, mean, 1.0) == pytest.approx(
            near + np.log1p(-np.exp(far - near))
        )
    assert log_likelihood(fixed_cells(), 0.0, distance, 1.0) == pytest.approx(
        stats.norm.logpdf(distance)
    )


def test_cells_wrap_on_the_circle_and_reach_infinity_on_the_line():
    lower, upper, _ = fixed_cells(2, circular=True).quantize(
        np.array([180.0, 179.9, -181.0, 720.0])
    )
    assert (lower.tolist(), upper.tolist()) == ([-180, 90, 90, 0], [-90, 180, 180, 90])
    lower, upper, _ = fixed_cells(2, (0.0, 8.0)).quantize(np.array([-5.0, 2.0, 99.0]))
    assert (lower.tolist(), upper.tolist()) == ([-np.inf, 2, 6], [2, 4, np.inf])


@pytest.mark.parametrize(
    "model", [Range(Space(), RangeNoise(0.4)), Bearing(Space(), RangeNoise(2.0, 0.5))]
)
def test_a_sensors_fim_is_the_variance_of_the_score(model):
    """The noise here grows so fast with range that its own term is a large part of the FIM."""
    circular = model.output.quantity.circular
    likelihood = fixed_cells(5, None if circular else (0.0, 20.0), circular=circular)
    bank = uniform_sensors(model, likelihood, [[0, 0]], 0.5)
    state = np.array([3.0, -2.0])[None, :, None]
    sensor = np.array([[0]])

    def cells(shift):
        _, view = next(bank.views(state + np.reshape(shift, (2, 1)), sensor))
        mean, sigma, _ = view.predictions[0]
        return probabilities(likelihood, mean.item(), sigma.item())

    slopes = np.array([cells(shift) - cells(-shift) for shift in 1e-5 * np.eye(2)]) / 2e-5
    expected = slopes / (cells(np.zeros(2)) + TINY) @ slopes.T
    np.testing.assert_allclose(bank.information(state, sensor)[0, 0], expected, rtol=1e-5)


@pytest.mark.parametrize(("bits", "kept"), [(1, 2 / np.pi), (2, 0.8825), (3, 0.9655), (4, 0.9905)])
def test_designed_thresholds_keep_what_maxs_quantizers_keep(bits, kept):
    thresholds = dnode.design_thresholds(bits, 3.0, mean=10.0)
    assert 9 * dnode.fisher_information(10.0, 3.0, thresholds) == pytest.approx(kept, abs=6e-5)


def test_thresholds_for_an_uncertain_value_cannot_be_bettered_nearby():
    values, weights = np.polynomial.hermite_e.hermegauss(80)

    def average(thresholds):
        return weights @ [dnode.fisher_information(2 * value, 1.0, thresholds) for value in values]

    best = np.array(dnode.design_thresholds(2, spread=2.0))
    assert all(
        average(best + nudge) < average(best) for nudge in 0.1 * np.vstack([np.eye(3), -np.eye(3)])
    )


def test_design_refuses_nonsense():
    for call in (
        lambda: dnode.design_thresholds(0),
        lambda: dnode.design_thresholds(2, -1.0),
        lambda: dnode.fisher_information(0, 1, [2, 1]),
    ):
        with pytest.raises(dnode.InputError):
            call()


@pytest.mark.parametrize("seed", range(80))
def test_the_cells_probabilities_sum_to_one(seed):
    random = np.random.default_rng(seed)
    circular = seed % 4 > 0
    outliers = 0.2 if seed % 3 == 0 else 0.0
    cuts = np.sort(random.uniform(-180, 180, random.integers(2, 6)) * random.choice([0.03, 1]))
    likelihood = fixed_cells(0, (-90.0, 120.0), tuple(cuts), circular, outliers)
    inside = np.append(cuts + 1e-9, [] if circular else cuts[0] - 1)
    for sigma in (0.1, 5.0, 14.9, 10 ** random.uniform(-1, 2.5)):
        for mean in (cuts[:2].mean(), cuts[0], cuts[-1] + sigma, random.uniform(-180, 180)):
            total = sum(np.exp(log_likelihood(likelihood, value, mean, sigma)) for value in inside)
            assert total == pytest.approx(1, abs=1e-9)
