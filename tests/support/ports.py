"""Loopback ports that stay free until a server takes them.

One that the system picks can go to another process's connection in the meantime. So these lie
below the system's own range, and each process has a block of them to itself.
"""

import functools
import itertools
import socket

_BLOCK = 500
_held = []


def _bound(port):
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        return None


@functools.cache
def _ports():
    """Holding the first port of a block claims it."""
    _held.append(next(filter(None, map(_bound, range(20_000, 32_000, _BLOCK)))))
    first = _held[0].getsockname()[1]
    return itertools.cycle(range(first + 1, first + _BLOCK))


def free_port():
    with next(filter(None, map(_bound, itertools.islice(_ports(), _BLOCK)))) as probe:
        return probe.getsockname()[1]
