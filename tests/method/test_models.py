import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dnode.method.models.catalogue import (
    Bearing,
    Elevation,
    North,
    Power,
    Range,
    RangeDifference,
)
from dnode.method.models.geometry import RangeNoise, Space
from dnode.method.models.motion import ClimbingTurn, ConstantVelocity, Turn
from dnode.method.models.sites import Sites


def differences(function, particles, states, step):
    """By each leading state, as a new axis before the particles."""
    shifts = step * np.eye(particles.shape[1])[:states, :, None]
    rises = [function(particles + shift) - function(particles - shift) for shift in shifts]
    return np.stack(rises, axis=2) / (2 * step)


@pytest.mark.parametrize(("acceleration", "speed"), [(0.8, 20), (-3, 4), (1.5, 1), (1e-9, 5)])
def test_the_turn_solves_its_differential_equation(acceleration, speed):
    def slope(_, state):
        rate = acceleration / np.hypot(*state[2:])
        return [*state[2:], rate * state[3], -rate * state[2]]

    start = np.array([3.0, -4.0, 0.6 * speed, 0.8 * speed])
    exact = solve_ivp(slope, (0, 2), start, rtol=1e-12, atol=1e-12).y[:, -1]
    moved = Turn(acceleration, [1.0, 1.0], 2.0).move(start[None, :, None])
    np.testing.assert_allclose(moved.ravel(), exact, atol=1e-9)


def test_heading_north_a_clockwise_turn_goes_east():
    moved = Turn(0.8, [1.0, 1.0], 1.0).move(np.array([0.0, 0, 0, 20])[None, :, None]).ravel()
    assert moved[0] > 0 and moved[2] > 0


@pytest.mark.parametrize("acceleration", [0.8, -2.0, 1e-12, 0.0])
@pytest.mark.parametrize("speed", [30.0, 1.0, 1e-3, 0.0])
def test_the_jacobian_holds_as_speed_or_turn_rate_goes_to_zero(acceleration, speed):
    particles = np.random.default_rng(1).normal(size=(2, 4, 40)) * [[1], [1], [speed], [speed]]
    turn = Turn(acceleration, [1.0, 1.0], 0.7)
    step = 1e-6
    if acceleration == 1e-12 and not speed:  # the held turn ends within 1e-12 m/s of rest
        particles = particles * 0
        step = 1e-14
    expected = differences(turn.move, particles, 4, step)
    np.testing.assert_allclose(turn.jacobian(particles), expected, atol=1e-6)


def test_no_acceleration_is_constant_velocity():
    particles = np.random.default_rng(2).normal(size=(1, 4, 9))
    turn = Turn(0.0, [0.3, 0.3], 0.5)
    straight = ConstantVelocity([0.3, 0.3], 0.5)
    np.testing.assert_allclose(turn.move(particles), straight.move(particles), atol=1e-15)
    np.testing.assert_allclose(turn.jacobian(particles)[..., :1], straight.jacobian(particles))


def test_a_climbing_turn_is_a_turn_seen_from_above():
    particles = np.random.default_rng(2).normal(size=(2, 6, 9)) * 5
    level = [0, 1, 3, 4]
    climbing = ClimbingTurn(0.8, [1.0, 1.0, 0.1], 0.5)
    moved = climbing.move(particles)
    np.testing.assert_allclose(moved[:, level], Turn(0.8, [1, 1], 0.5).move(particles[:, level]))
    np.testing.assert_allclose(moved[:, 2], particles[:, 2] + 0.5 * particles[:, 5])
    expected = differences(climbing.move, particles, 6, 1e-6)
    np.testing.assert_allclose(climbing.jacobian(particles), expected, atol=1e-6)


NOISE = RangeNoise(0.01, 0.1)


def sensors(space):
    plain = (kind(space, NOISE) for kind in (Bearing, Elevation, Range, RangeDifference))
    return [*plain, North(space, NOISE), Power(space, NOISE, -40.0, 2.5)]


@pytest.mark.parametrize("space", [Space(3), Space(2, 125.0)], ids=["in 3-D", "at a height"])
def test_readings_and_their_noise(space):
    """The target is 30 m east, 40 m south and 120 m above the sensor: 130 m away."""
    target = np.array([40.0, -20, 125, 0])[None, :, None]
    sites = Sites(
        np.array([[[10.0, 20, 5]]]), np.array([[0.8]]), references=np.array([[[40.0, -20, 25]]])
    )
    angles = np.degrees([np.pi - np.arctan(3 / 4), np.arctan(120 / 50)])
    expected = [*angles, 130, 30, -20, -40 - 25 * np.log10(130)]
    for sensor, value in zip(sensors(space), expected, strict=True):
        mean, sigma, _ = sensor.predict(target, sites)
        lever = 50 if sensor.output.quantity.circular else 130
        assert mean.item() == pytest.approx(value)
        assert sigma.item() == pytest.approx(np.hypot(0.8 + 1.3, np.degrees(0.1 / lever)))


@pytest.mark.parametrize(
    ("sensor", "heights"),
    [
        (each, z)
        for space, z in ((Space(), 0), (Space(2, 3.0), 1), (Space(3), 1))
        for each in sensors(space)
    ],
    ids=str,
)
def test_gradients_of_the_mean_and_of_sigma(sensor, heights):
    random = np.random.default_rng(3)
    particles = 20 * random.normal(size=(2, 4, 30))
    places, references = 20 * random.normal(size=(2, 2, 3, 3)) * [1, 1, heights]
    sites = Sites(places, random.uniform(0.5, 2, (2, 3)), references=references)
    for part, gradient in enumerate(sensor.predict(particles, sites).gradients()):
        expected = differences(
            lambda x, n=part: sensor.predict(x, sites)[n], particles, sensor.states_read, 1e-5
        )
        np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-8)
