"""One round of consensus at one node."""

from dnode.common.arrays import Flags, Floats
from dnode.common.compiler.jit import B2, F1, F2, F3, FLOAT, kernel


@kernel(F1, F1, F1, F2, F1, FLOAT, FLOAT)
def mix(
    value: Floats,
    change: Floats,
    published: Floats,
    heard: Floats,
    weights: Floats,
    gain: float,
    momentum: float,
) -> None:
    """change = momentum * change + gain * sum_j w_j (heard_j - published); value += change.

    What one end of a link gains the other loses, so the network's sum is kept even when
    `published`, which may be `value` itself, is only an approximation of it.
    """
    for i in range(len(value)):
        change[i] *= momentum
    for j in range(len(weights)):
        step = gain * weights[j]
        for i in range(len(value)):
            change[i] += step * (heard[j, i] - published[i])
    for i in range(len(value)):
        value[i] += change[i]


@kernel(F2, F3, F3, F3, B2, B2)
def push_mass(
    mass: Floats, sent: Floats, taken: Floats, heard: Floats, delivered: Flags, alive: Flags
) -> None:
    """Take in what the neighbours' running sums have added, then share out the node's mass.

    `mass` is (runs, columns) and the rest (links, runs, ...). The last column is the lowest
    node number heard of, and the one before it that node's token; both start anew when a lower
    number arrives. `taken` holds the running sums last delivered.
    """
    token = mass.shape[1] - 2
    leader = mass.shape[1] - 1
    for run in range(len(mass)):
        own = mass[run]
        shares = 1
        for link in range(len(sent)):
            if delivered[link, run]:
                alive[link, run] = True
                message = heard[link, run]
                if message[leader] < own[leader] and message[token] > 0.0:
                    own[leader] = message[leader]
                    own[token] = 0.0
                    for each in range(len(sent)):
                        sent[each, run, token] = taken[each, run, token] = 0.0
                for i in range(leader if message[leader] == own[leader] else token):
                    own[i] += message[i] - taken[link, run, i]
                    taken[link, run, i] = message[i]
            shares += alive[link, run]
        for i in range(leader):
            own[i] /= shares
        for link in range(len(sent)):
            sent[link, run, leader] = own[leader]
            # Mass sent to a node that has not been heard from might never come back.
            if alive[link, run]:
                for i in range(leader):
                    sent[link, run, i] += own[i]
