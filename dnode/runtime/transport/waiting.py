"""Waiting for another rank.

MPI's own waits have no time limit, and they spin, which starves the awaited rank when ranks
outnumber cores. So a rank tests its requests and sleeps in between.
"""

import time

_SHARE_SLEPT = 1 / 8  # of the time waited so far, so a long wait is cheap and a short one is quick
_SHORTEST_SLEEP = 5e-5  # seconds
_LONGEST_SLEEP = 0.01  # seconds
_TIME_TO_ABORT = 5.0  # seconds for a rank that has timed out to say so and end the job


def pause(waited: float) -> None:
    """Sleep between two tests, in a wait that has lasted so many seconds."""
    time.sleep(min(max(waited * _SHARE_SLEPT, _SHORTEST_SLEEP), _LONGEST_SLEEP))


def outlasting(timeout: float) -> float:
    """A time limit that lets a rank with this `timeout` give up first, as it knows the cause."""
    return 2 * timeout + _TIME_TO_ABORT
