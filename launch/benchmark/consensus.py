"""Consensus on 40 doubles over a line of 2 ranks or a 3 by 3 grid. Prints JSON.

Usage: mpirun -n 2|9 python consensus.py dnode|disropt

Times are microseconds of wall clock on the slowest rank.
"""

import json
import os
import sys
import time

import numpy as np
from mpi4py import MPI

WIDTH = 40
TOLERANCE = 1e-9
comm = MPI.COMM_WORLD
rank = comm.Get_rank()
size = comm.Get_size()
columns = 3 if size == 9 else size
places = np.array([divmod(node, columns) for node in range(size)])
adjacent = np.abs(places[:, None] - places).sum(axis=2) == 1
neighbours = np.flatnonzero(adjacent[rank]).tolist()
values = np.random.default_rng(rank).random(WIDTH)


def settle():
    """A barrier that leaves the core to others."""
    request = comm.Ibarrier()
    while not request.Test():
        os.sched_yield()


def timed(work, count, repeats=7):
    """The median time of one of the `count` things that `work` does."""
    times = []
    for _ in range(repeats):
        settle()
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    settle()
    return 1e6 * float(np.median(np.max(comm.allgather(times), axis=0))) / count


def error(total):
    exact = comm.allreduce(values)
    return comm.allreduce(float(np.abs(total - exact).max() / exact.max()), MPI.MAX)


def with_dnode():
    from dnode.method.consensus.graph import Graph
    from dnode.method.consensus.linear import LinearConsensus
    from dnode.method.consensus.plan import plan_consensus
    from dnode.method.consensus.radio import Faults, Radio
    from dnode.runtime.transport.links import Links

    graph = Graph.grid(columns, size // columns)
    links = Links(comm, neighbours, 0, 60.0)

    def summing(**choice):
        schedule = plan_consensus(graph, **choice).schedule
        radio = Radio(rank, neighbours, Faults(), 0, [0])
        near = np.array(neighbours)
        weights = graph.weights(np.full(len(near), rank), near, schedule.metropolis)
        consensus = LinearConsensus(radio, size, schedule, weights, WIDTH)
        return lambda: links.converse(consensus.sum(values[None], np.zeros((1, 2))))

    inbox = np.empty((len(neighbours), WIDTH))
    requests = [comm.Recv_init(row, other, 9) for row, other in zip(inbox, neighbours, strict=True)]
    requests += [comm.Send_init(values, other, 9) for other in neighbours]

    def bare():
        for _ in range(2000):
            MPI.Prequest.Startall(requests)
            while not MPI.Request.Testall(requests):
                os.sched_yield()

    whole = summing(tolerance=TOLERANCE)
    result = {
        "round": timed(summing(method="metropolis", rounds=2000), 2000),
        "bare": timed(bare, 2000),
        "sum": timed(lambda: [whole() for _ in range(200)], 200),
        "allreduce": timed(lambda: [comm.Allreduce(values, inbox[0]) for _ in range(20)], 20),
        "error": error(whole()[0]),
    }
    links.close()
    for request in requests:
        request.Free()
    return result


def with_disropt():
    from disropt.agents import Agent
    from disropt.algorithms import Consensus

    degrees = adjacent.sum(axis=1)
    weights = adjacent / (1 + np.maximum(degrees[:, None], degrees))
    weights += np.diag(1 - weights.sum(axis=1))
    agent = Agent(
        in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights[rank].tolist()
    )
    rate = np.sort(np.abs(np.linalg.eigvalsh(weights)))[-2]
    rounds = int(np.ceil(np.log(TOLERANCE) / np.log(max(rate, TOLERANCE))))

    def run(count):
        algorithm = Consensus(agent=agent, initial_condition=values[:, None].copy())
        algorithm.run(iterations=count)
        return size * algorithm.get_result()[:, 0]

    count = 1000 if size == 2 else 40
    return {
        "round": timed(lambda: run(count), count, repeats=3),
        "sum": timed(lambda: run(rounds), 1, repeats=3),
        "error": error(run(rounds)),
    }


if __name__ == "__main__":
    figures = {"dnode": with_dnode, "disropt": with_disropt}[sys.argv[1]]()
    if rank == 0:
        print(json.dumps(figures))
