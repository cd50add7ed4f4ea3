"""The protocol of a check: it is fed the records of some steps, and gives findings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar

from dnode.common.arrays import Arrays, Floats
from dnode.common.findings import Finding
from dnode.runtime.planning.deployment import Deployment
from dnode.runtime.planning.plan import Plan
from dnode.runtime.planning.world import World

# What would explain trouble around a step, in a study with this bound. `calibration` has one.
LikelyCause = Callable[[Deployment, World, int, float], Finding | None]


class Need(Enum):
    """What a check may need, and only a study has."""

    TRUTH = auto()
    ALL_NODES = auto()  # a live rank knows only its own
    ALL_STEPS = auto()  # the whole recording, or the summary of a finished study


@dataclass(frozen=True)
class Review:
    """What a check may consult as it gives its findings. Live, it has only the `earlier` ones."""

    earlier: list[Finding] = field(default_factory=list)  # of the checks before it in the list
    summary: Mapping[str, Any] = field(default_factory=dict)
    by_node: Mapping[str, Floats] = field(default_factory=dict)  # "bound", and with a truth "rmse"
    likely_cause: LikelyCause | None = None

    def has(self, *codes: str) -> bool:
        """Whether an earlier finding has one of these codes."""
        return any(finding.code in codes for finding in self.earlier)


class Check(ABC):
    """It keeps sums and no steps, so that its memory does not grow.

    One that has no `needs` also runs live. It is then sent to other ranks, so it takes what it
    wants from the plan, and does not keep that.
    """

    needs: ClassVar[tuple[Need, ...]] = ()
    # Whether it judges a share of the steps, which means little while they are few.
    judges_a_share: ClassVar[bool] = False

    def __init__(self, plan: Plan) -> None:  # noqa: B027
        """Before the first step."""

    def add(self, run: Arrays, steps: slice) -> None:  # noqa: B027
        """Take in these steps, counted from 0, of one run.

        The arrays are those of world/records.py, without the axis of runs. Live, they cover just
        the nodes of this process, and "node 0" is the first of those.
        """

    @abstractmethod
    def findings(self, review: Review) -> Iterator[Finding]:
        """About all steps so far. It changes nothing, so it can be asked again and again."""
