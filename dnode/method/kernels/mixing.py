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

    Neighbour j has the weight w_j, and row j of `heard`. Only `change` and `value` are changed.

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
    """A round of consensus/robust.py: take in the neighbours' mass, and share out the node's own.

    `mass` is (runs, columns). Its last column is the leader, the lowest node number heard of, and
    the one before is that node's token. Both start anew when a lower number arrives.

    The rest are (links, runs, ...). `heard` has the neighbours' running sums, where they were
    `delivered`. This updates `mass`, the node's own running sums in `sent`, the sums that were
    last `taken` in, and which links are `alive`, having ever delivered.
    """
    token = mass.shape[1] - 2
    leader = mass.shape[1] - 1
    links = len(sent)
    for run in range(len(mass)):
        held = mass[run]
        shares = 1  # the node's own, and one for each link that is alive
        for link in range(links):
            if delivered[link, run]:
                alive[link, run] = True
                message = heard[link, run]
                if message[leader] < held[leader] and message[token] > 0.0:
                    held[leader] = message[leader]
                    held[token] = 0.0
                    for any_link in range(links):
                        sent[any_link, run, token] = taken[any_link, run, token] = 0.0
                # The token of another leader is not taken in.
                columns = token + 1 if message[leader] == held[leader] else token
                for i in range(columns):
                    held[i] += message[i] - taken[link, run, i]
                    taken[link, run, i] = message[i]
            shares += alive[link, run]

        for i in range(leader):
            held[i] /= shares
        for link in range(links):
            sent[link, run, leader] = held[leader]
            # Mass sent to a node that has not been heard from might never come back.
            if alive[link, run]:
                for i in range(leader):
                    sent[link, run, i] += held[i]
