"""Python objects of any size between two ranks, with a limit on every wait.

An object is pickled into a body, and its large arrays are left where they lie, so that they are not
copied. A small body with no such arrays goes as one message. Otherwise the first message lists the
sizes of the body and the arrays, and these follow in chunks, since before MPI 4 a message holds
under 2 GiB. MPI keeps the order of the messages that have one sender and one tag.

`patience` is the seconds allowed for each message, so a large object does not look like a stuck
rank.
"""

import pickle
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from dnode.errors import RunError
from dnode.runtime.transport.waiting import pause

if TYPE_CHECKING:
    from dnode.runtime.launcher.mpi_library import Intracomm, Request

CHUNK = 1 << 26  # bytes
_SMALL = 1 << 16  # bytes that are not worth a message of their own


def send(comm: "Intracomm", item: object, rank: int, tag: int) -> "list[Request]":
    """Start sending. `item` must stay as it is until the requests are `complete`."""
    body, arrays = _pickled(item)
    if not arrays and len(body) <= _SMALL:
        return [comm.isend(body, rank, tag)]
    parts = [memoryview(body), *arrays]
    sizes = [len(part) for part in parts]
    requests = [comm.isend(sizes, rank, tag)]
    for chunk in _chunks(parts):
        requests.append(comm.Isend(chunk, rank, tag))
    return requests


def receive(comm: "Intracomm", rank: int, tag: int, patience: float) -> Any:
    body_or_sizes = _receive_first_message(comm, rank, tag, patience)
    if isinstance(body_or_sizes, bytes):
        return pickle.loads(body_or_sizes)
    parts = [memoryview(bytearray(size)) for size in body_or_sizes]
    requests = [comm.Irecv(chunk, rank, tag) for chunk in _chunks(parts)]
    complete(requests, rank, patience)
    body, *arrays = parts
    return pickle.loads(body, buffers=arrays)


def complete(requests: "Iterable[Request]", rank: int, patience: float) -> None:
    for request in requests:
        _await(request.Test, rank, patience)


def _pickled(item: object) -> tuple[bytes, list[memoryview]]:
    """The body, and the large arrays that it leaves out."""
    arrays: list[memoryview] = []

    def goes_in_body(buffer: pickle.PickleBuffer) -> bool:
        array = buffer.raw()
        if array.nbytes <= _SMALL:
            return True
        arrays.append(array)
        return False

    body = pickle.dumps(item, protocol=5, buffer_callback=goes_in_body)
    return body, arrays


def _receive_first_message(comm: "Intracomm", rank: int, tag: int, patience: float) -> Any:
    """Its size is unknown, so it is probed for. It is never empty, so it counts as true."""
    message = _await(lambda: comm.improbe(rank, tag), rank, patience)
    request = message.irecv()

    def content_if_arrived() -> Any:
        arrived, content = request.test()
        return content if arrived else None

    return _await(content_if_arrived, rank, patience)


def _chunks(parts: Iterable[memoryview]) -> list[memoryview]:
    return [part[start : start + CHUNK] for part in parts for start in range(0, len(part), CHUNK)]


def _await(ask: Callable[[], Any], rank: int, patience: float) -> Any:
    """The first answer that counts as true."""
    began = time.monotonic()
    while True:
        answer = ask()
        if answer:
            return answer
        waited = time.monotonic() - began
        if waited > patience:
            raise RunError(
                f"timed out after {waited:.0f} s waiting for rank {rank}. If it is only slow, "
                "raise network.timeout."
            )
        pause(waited)
