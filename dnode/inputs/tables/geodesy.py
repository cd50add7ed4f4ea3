"""Between latitude and longitude, and x and y in the local frame of method/models/earth.py."""

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.models.earth import Earth

Origin = tuple[float, float]  # the latitude and longitude of x = y = 0
_DECIMALS = 11  # about a micrometre


def to_local(latitude: Floats, longitude: Floats, altitude: Floats, origin: Origin) -> Floats:
    """(places, 3), in metres east, north and up."""
    from pymap3d import geodetic2enu

    return np.column_stack(geodetic2enu(latitude, longitude, altitude, *origin, 0.0))


def to_geodetic(places: Floats, origin: Origin, altitude: float = 0.0) -> dict[str, Floats]:
    """The latitude and longitude of x, y and altitude. Places of x and y lie at `altitude`."""
    from pymap3d import enu2geodetic

    known = ~np.isnan(places).any(axis=1)
    x, y, *own = places[known].T
    found = np.full((2, len(places)), np.nan)
    if known.any():
        z = Earth(origin[0]).surface(x, y, own[0] if own else altitude)
        found[:, known] = np.reshape(enu2geodetic(x, y, z, *origin, 0.0)[:2], (2, -1))
    return dict(zip(("latitude", "longitude"), found.round(_DECIMALS) + 0.0, strict=True))
