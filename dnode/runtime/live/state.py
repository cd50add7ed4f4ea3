"""What a live tracker answers at each step."""

from dataclasses import dataclass

from dnode.common.arrays import Arrays, Floats
from dnode.inputs.tables import Origin, to_geodetic
from dnode.method.linalg import position_bound
from dnode.method.models.geometry import Space


@dataclass(frozen=True, eq=False)
class State:
    """One node's view after a step. Its arrays are the caller's to keep."""

    step: int  # from 1
    time: float  # seconds since the prior
    estimate: Floats
    covariance: Floats
    fim: Floats  # the global FIM
    bound: float  # on the position's root mean square error
    contradicted: bool  # the track seems lost, and the bound then means little
    used: tuple[str, ...]  # this process's sensors whose readings went in
    forecast: float | None  # only where noise is correlated in time
    latitude: float | None  # only where the frame has an origin on the Earth
    longitude: float | None


def state_of(
    records: Arrays,
    *,
    step: int,
    time: float,
    used: tuple[str, ...],
    space: Space,
    origin: Origin | None,
) -> State:
    """From the records of one run and one step."""
    estimate = records["estimate"][0]
    covariance = records["covariance"][0]
    fim = records["global_fim"][0]
    degrees = to_geodetic(estimate[:, : space.axes], origin, space.height) if origin else {}
    return State(
        step=step,
        time=time,
        estimate=estimate[0],
        covariance=covariance[0],
        fim=fim[0],
        bound=position_bound(fim, space.axes).item(),
        contradicted=records["contradicted"].item(),
        used=used,
        forecast=records["forecast"].item() if "forecast" in records else None,
        latitude=degrees["latitude"].item() if degrees else None,
        longitude=degrees["longitude"].item() if degrees else None,
    )
