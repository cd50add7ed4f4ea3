"""The sensor models on a round Earth, against pymap3d."""

import numpy as np
import pymap3d
import pytest

from dnode.inputs.tables.geodesy import to_geodetic, to_local
from dnode.method.models import catalogue
from dnode.method.models.earth import Earth
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.models.sites import Sites
from dnode.method.models.visibility import Visibility

ORIGINS = [(0.0, 30.0), (60.0, 5.0), (-45.0, 179.9), (89.5, -100.0), (-90.0, 0.0)]


def scattered(origin, count, seed, altitude=None):
    """Within 200 km, as x, y and altitude, and as latitude, longitude and altitude."""
    draws = np.random.default_rng(seed)
    plane = draws.uniform(-2e5, 2e5, (2, count))
    latitude, longitude, _ = pymap3d.enu2geodetic(*plane, np.zeros(count), *origin, 0.0)
    height = draws.uniform(-400, 2e4, count) if altitude is None else np.full(count, altitude)
    places = np.c_[to_local(latitude, longitude, height, origin)[:, :2], height]
    return places, (latitude, longitude, height)


@pytest.mark.parametrize("origin", ORIGINS)
def test_the_surface_is_within_a_centimetre_and_degrees_come_back(origin):
    places, degrees = scattered(origin, 500, 1)
    exact = np.column_stack(pymap3d.geodetic2enu(*degrees, *origin, 0.0))
    np.testing.assert_allclose(Earth(origin[0]).in_frame(places), exact, rtol=0, atol=0.01)
    back = to_local(*to_geodetic(places, origin).values(), degrees[2], origin)
    np.testing.assert_allclose(back, exact, rtol=0, atol=0.01)


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("axes", [2, 3])
def test_readings_are_those_of_each_sensors_own_frame(origin, axes):
    sensors, at = scattered(origin, 5, 2)
    targets, of = scattered(origin, 40, 3, 900.0 if axes == 2 else None)
    space = Space(axes, 900.0, Earth(origin[0]))
    sites = Sites(sensors[None], np.ones((1, 5)))
    exact = pymap3d.geodetic2aer(*np.broadcast_arrays(*of, *(each[:, None] for each in at)))
    for model, expected, within in zip(
        (catalogue.Bearing, catalogue.Elevation, catalogue.Range),
        exact,
        (2e-4, 2e-5, 0.005),
        strict=True,
    ):
        mean = model(space, RangeNoise()).predict(targets.T[None, :axes].copy(), sites).mean[0]
        np.testing.assert_allclose((mean - expected + 180) % 360, 180, rtol=0, atol=within)


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_field_of_view_counts_from_each_sensors_own_north(origin):
    sensors, at = scattered(origin, 5, 6)
    targets, of = scattered(origin, 2000, 7)
    headings = np.array([0.0, 45, 100, 200, 330])
    sites = Sites(sensors[None], np.ones((1, 5)), headings=headings[None])
    visibility = Visibility(Space(3, earth=Earth(origin[0])), field_of_view=90.0)
    seen = visibility(sites, targets.T[None].copy())[0]

    bearing, _, _ = pymap3d.geodetic2aer(*np.broadcast_arrays(*of, *(each[:, None] for each in at)))
    off_heading = np.abs((bearing - headings[:, None] + 180) % 360 - 180)
    clear_of_the_edge = np.abs(off_heading - 45) > 1e-3
    assert seen.any()
    np.testing.assert_array_equal(seen[clear_of_the_edge], off_heading[clear_of_the_edge] < 45)


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("name", catalogue.CATALOGUE)
def test_gradients_follow_the_curve(name, axes):
    sensors = scattered((60, 5), 3, 4)[0][None]
    targets = scattered((60, 5), 6, 5)[0]
    states = np.vstack([targets.T[:axes], np.full((axes + 1, 6), 50.0)])[None]
    sites = Sites(sensors, np.ones((1, 3)), references=sensors[:, ::-1] + 900)
    keys = {"power_at_1m": -40, "path_loss": 2, "emission_slot": axes}
    for each in (each for each in catalogue.CATALOGUE[name] if each.least_axes <= axes):
        noise = RangeNoise(1e-5, 2e3 * each.output.quantity.is_angle)
        model = each.with_keys(Space(axes, 900.0, Earth(60.0)), noise, keys)
        steps = np.eye(states.shape[1])[: model.states_read, :, None]
        ahead, behind = (
            [model.predict(states + s * step, sites) for step in steps] for s in (1, -1)
        )
        for part, gradient in enumerate(model.predict(states, sites).gradients()):
            slopes = np.stack(
                [(a[part] - b[part]) / 2 for a, b in zip(ahead, behind, strict=True)], 2
            )
            # A range rate's slope takes x, y and the altitude as square, which is off by r / R.
            slack = 1e-5 * np.abs(slopes).max()
            slack += 0.04 * np.abs(slopes[:, :, :axes]).max() * each.reads_velocity
            np.testing.assert_allclose(gradient, slopes, rtol=0, atol=slack)
