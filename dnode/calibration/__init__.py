"""What a recording says about its own scenario.

    inference   the likelihood of a recording under some parameters, and its maximum
    diagnosis   why a filter and its readings disagree, and the key that would mend it
    fit         `dnode fit`: the noise, calibration and motion that suit a recording

Read them in that order, as each builds on those above it in the list. Each folder's __init__.py
says where to start.

This part reads recordings through `runtime`, which knows nothing of it. So whoever runs a study
hands it `likely_cause`.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dnode.common.findings import Finding
    from dnode.runtime.planning.deployment import Deployment
    from dnode.runtime.planning.world import World


def likely_cause(
    deployment: "Deployment", world: "World", step: int, bound: float
) -> "Finding | None":
    """See diagnosis/troubled_study.py. It is slow to load, and a sound study never needs it."""
    from dnode.calibration.diagnosis import troubled_study

    return troubled_study.likely_cause(deployment, world, step, bound)
