import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dnode.models.motion import ConstantVelocity, Turn
from dnode.models.sensors import Bearing, Position, Power, Range, RangeNoise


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
    moved = Turn(acceleration, 1.0, 2.0).move(start[None, :, None])
    np.testing.assert_allclose(moved.ravel(), exact, atol=1e-9)


def test_heading_north_a_clockwise_turn_goes_east():
    moved = Turn(0.8, 1.0, 1.0).move(np.array([0.0, 0, 0, 20])[None, :, None]).ravel()
    assert moved[0] > 0 and moved[2] > 0


@pytest.mark.parametrize("acceleration", [0.8, -2.0, 1e-12, 0.0])
@pytest.mark.parametrize("speed", [30.0, 1.0, 1e-3, 0.0])
def test_the_jacobian_holds_as_speed_or_turn_rate_goes_to_zero(acceleration, speed):
    particles = np.random.default_rng(1).normal(size=(2, 4, 40)) * [[1], [1], [speed], [speed]]
    turn = Turn(acceleration, 1.0, 0.7)
    step = 1e-6
    if acceleration == 1e-12 and not speed:  # the held turn ends within 1e-12 m/s of rest
        particles, step = particles * 0, 1e-14
    expected = differences(turn.move, particles, 4, step)
    np.testing.assert_allclose(turn.jacobian(particles), expected, atol=1e-6)


def test_no_acceleration_is_constant_velocity():
    particles = np.random.default_rng(2).normal(size=(1, 4, 9))
    turn, straight = Turn(0.0, 0.3, 0.5), ConstantVelocity(0.3, 0.5)
    np.testing.assert_allclose(turn.move(particles), straight.move(particles), atol=1e-15)
    np.testing.assert_allclose(turn.jacobian(particles)[..., :1], straight.jacobian(particles))


NOISE = RangeNoise(0.01, 0.1)
SENSORS = [Bearing(NOISE), Range(NOISE), Position(NOISE), Power(NOISE, -40.0, 2.5)]


@pytest.mark.parametrize(
    ("sensor", "expected"),
    list(
        zip(
            SENSORS,
            [[180 - np.degrees(np.arctan(3 / 4))], [50], [40, -20], [-40 - 25 * np.log10(50)]],
            strict=True,
        )
    ),
)
def test_readings_and_their_noise(sensor, expected):
    target = np.array([40.0, -20, 0, 0])[None, :, None]
    mean, sigma, _ = sensor.predict(target, np.array([[[10.0, 20.0]]]), np.array([[0.8]]))
    np.testing.assert_allclose(mean.ravel(), expected)
    np.testing.assert_allclose(sigma, np.hypot(0.8 + 0.5, np.degrees(0.1 / 50)))


@pytest.mark.parametrize("sensor", SENSORS)
def test_gradients_of_the_mean_and_of_sigma(sensor):
    random = np.random.default_rng(3)
    particles, places = 20 * random.normal(size=(2, 4, 30)), 20 * random.normal(size=(2, 3, 2))
    base = random.uniform(0.5, 2, (2, 3))
    for part, gradient in enumerate(sensor.predict(particles, places, base).gradients()):
        expected = differences(
            lambda x, n=part: sensor.predict(x, places, base)[n], particles, 2, 1e-5
        )
        np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-8)
