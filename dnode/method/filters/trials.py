"""How a stage of an update asks for the log-likelihood at particles that it has just drawn.

A stage cannot simply call a function for that. Under the exact fusion rule the log-likelihood is a
sum over the network, and a node has to yield to its transport for every sum. So a stage is a
generator. It yields a `Trial`, is sent the log-likelihood there, and at last returns what it found.
Whoever knows the likelihood runs it in this way:

    reply = resume(stages)
    while isinstance(reply, Trial):
        reply = resume(stages, log_likelihood(reply))
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

from dnode.common.arrays import Floats, Ints

Question = TypeVar("Question")
Result = TypeVar("Result")

# A stage gives a run up after about this many iterations, of one trial each. One iteration moves a
# cloud by about a sigma, so a higher limit would only spend longer on an outlier.
MOST_ITERATIONS = 100


class Trial(NamedTuple):
    """New particles of some runs, at which the filter needs the log-likelihood."""

    particles: Floats  # (rows, the states that are read or more, particles)
    rows: Ints  # of those runs in the batch
    power: Floats  # (rows,): below 1, the likelihood is softened as search.py says


# The log-likelihood at a trial is (rows, particles).
LogLikelihood = Callable[[Trial], Floats]
Asking = Generator[Trial, Floats, Result]


def resume(asking: Generator[Question, Any, Result], answer: Any = None) -> Question | Result:
    """Start a generator, or answer its last question. Returns its next question, or its result."""
    try:
        return asking.send(answer)
    except StopIteration as end:
        result: Result = end.value
        return result
