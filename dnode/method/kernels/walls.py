"""Lines of sight among walls, seen from above."""

from dnode.common.arrays import Floats
from dnode.common.compiler.jit import F2, F3, kernel

ON_A_WALL = 1e-3  # metres: a sensor this near a wall is mounted on it, and sees to both sides
_ROUNDING = 1e-9  # metres: a target this near is on the wall too


@kernel(F3, F3, F2, F3, optional=True)
def hide_behind_walls(particles: Floats, places: Floats, walls: Floats, seen: Floats) -> None:
    """Set `seen` (runs, sensors, particles) to 0 where a wall crosses the line of sight.

    `particles` are (runs, states, particles), and the sensors' `places` (runs, sensors, 3).

    A row of `walls` has the x and y of both ends, and then a unit normal. It crosses if the sensor
    and the particle lie on opposite sides of it, and its ends do not lie on one side of the line
    of sight. Walls that share an end compute the same side for it, so their joint is tight.
    """
    for run in range(seen.shape[0]):
        x = particles[run, 0]
        y = particles[run, 1]
        for sensor in range(seen.shape[1]):
            visible = seen[run, sensor]
            east = places[run, sensor, 0]
            north = places[run, sensor, 1]
            for wall in range(len(walls)):
                # From the sensor, a and b are the wall's ends, and d is a particle.
                ax = walls[wall, 0] - east
                ay = walls[wall, 1] - north
                bx = walls[wall, 2] - east
                by = walls[wall, 3] - north
                nx = walls[wall, 4]
                ny = walls[wall, 5]
                distance = ax * nx + ay * ny
                if abs(distance) <= ON_A_WALL:
                    continue
                if distance < 0.0:  # turn the normal away from the sensor
                    nx = -nx
                    ny = -ny
                    distance = -distance
                for i in range(len(visible)):
                    dx = x[i] - east
                    dy = y[i] - north
                    beyond = dx * nx + dy * ny > distance + _ROUNDING
                    side_of_a = dx * ay - dy * ax
                    side_of_b = dx * by - dy * bx
                    between = side_of_a * side_of_b <= 0.0
                    visible[i] = 0.0 if beyond & between else visible[i]
