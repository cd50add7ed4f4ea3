"""What the MPI transport sends between stretches of work, and from which thread."""

import pytest
from support import finish

from dnode.runtime.launcher import launchers

pytestmark = pytest.mark.ranks

ECHO = """
import threading, time
import mpi4py
mpi4py.rc.thread_level = {level!r}
import numpy as np
from mpi4py import MPI
from dnode.runtime.transport import mpi, objects

objects.CHUNK = 50_001
mpi._HEARTBEAT = 0.01
mpi._compile_kernels = lambda: None  # an echo needs no kernel and no node
mpi._TASKS = "dnode"
threads = set()
sizes = []

class Watched(MPI.Intracomm):
    def Dup(self):
        return Watched(super().Dup())
    def isend(self, item, *where):
        threads.add(MPI.Is_thread_main())
        sizes.append(len(MPI.pickle.dumps(item)))
        return super().isend(item, *where)
    def Isend(self, chunk, *where):
        sizes.append(len(chunk))
        return super().Isend(chunk, *where)

class Echo:
    neighbours = ()
    def __init__(self, load):
        self.load = load
    def start(self):
        self.load[0][0] += 1  # what arrives can be written to
        return self.load
        yield

ranks = mpi.MpiTransport(Watched(MPI.COMM_WORLD))
if ranks.rank:
    ranks.serve()
else:
    random = np.random.default_rng(1)
    for rows in (1, 90, 300):
        grid = random.normal(size=(rows, 300))
        load = [np.zeros(rows * 100), grid, grid.T, grid[:, ::2], random.bytes(rows * 1000)]
        [[_, outcome]] = ranks.run([[Echo([[0]]), Echo(load)]], 30)
        load[0][0] += 1
        np.testing.assert_equal(outcome.result, load)
        time.sleep(0.1)
    ranks.stop()
    print(max(sizes) < 70_000, False in threads)
"""


@pytest.mark.parametrize(
    ("level", "second_thread"), [("funneled", False), ("serialized", False), ("multiple", True)]
)
def test_objects_go_in_chunks_and_threads_keep_to_the_hosts_level(level, second_thread):
    done = finish(launchers.mpirun(2, ["-c", ECHO.format(level=level)]))
    assert done.stdout.split() == ["True", str(second_thread)], done.stderr
