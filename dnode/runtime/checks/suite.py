"""The one list of checks, and how a study and live nodes go through it.

A study asks once, at its end. Live nodes ask after every few steps, for as long as they run, and
each look is another chance of a false alarm. Counts of plain failures are safe from that, and
consistency.py allows for it in its limits. But a share of a few steps is mostly chance, or the
passing effect of a wide prior. So live, a check of a share is not fed the first steps, and is not
asked before it has had many more.
"""

from typing import TypeVar

from dnode.common.arrays import Arrays
from dnode.common.findings import Finding
from dnode.runtime.checks.bound import BoundUnlikeSpread, GapsDominate, WhiteNoiseAssumed
from dnode.runtime.checks.cause import Cause, CauseNotFound
from dnode.runtime.checks.check import Check, Review
from dnode.runtime.checks.consistency import Consistency
from dnode.runtime.checks.failures import Contradiction, LostTrack, PartialUpdates, Saturation
from dnode.runtime.checks.mirror import MirrorAmbiguity
from dnode.runtime.checks.nodes import ConsensusError, NodesDiffer
from dnode.runtime.checks.out_of_area import OutOfArea
from dnode.runtime.checks.rule import RuleSuitability
from dnode.runtime.planning.plan import Plan

# In the order of their findings. A check may depend on the findings of those before it.
CHECKS: tuple[type[Check], ...] = (
    Contradiction,
    PartialUpdates,
    LostTrack,
    Consistency,
    Cause,
    MirrorAmbiguity,
    RuleSuitability,
    CauseNotFound,
    Saturation,
    ConsensusError,
    NodesDiffer,
    BoundUnlikeSpread,
    GapsDominate,
    WhiteNoiseAssumed,
    OutOfArea,
)

_SETTLING_STEPS = 20  # live, these count in no share
_FIRST_SHARE_AT = 120  # the live step from which shares are judged

SomeCheck = TypeVar("SomeCheck", bound=Check)


class Checks:
    """All those whose needs the plan can meet."""

    def __init__(self, plan: Plan) -> None:
        self._live = plan.live
        self._checks = [check(plan) for check in CHECKS if not (plan.live and check.needs)]
        self._last_step = 0

    def __getitem__(self, wanted: type[SomeCheck]) -> SomeCheck:
        """For the figures of a summary that a check has summed anyway."""
        return next(check for check in self._checks if isinstance(check, wanted))

    def add(self, run: Arrays, steps: slice) -> None:
        """See `Check.add`."""
        self._last_step = steps.stop
        settling = self._live and steps.start < _SETTLING_STEPS
        for check in self._checks:
            if not (settling and check.judges_a_share):
                check.add(run, steps)

    def findings(self, review: Review) -> list[Finding]:
        """They are gathered in the review, which must be a new one."""
        too_early = self._live and self._last_step < _FIRST_SHARE_AT
        for check in self._checks:
            if not (too_early and check.judges_a_share):
                findings = list(check.findings(review))
                review.earlier.extend(findings)
        return review.earlier
