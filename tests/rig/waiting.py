"""Wait for conditions, not for time."""

import itertools
import os
import socket
import time

PATIENCE = 60

# Below the range that the kernel hands out, so that a stopped server finds its port free again; and apart for each
# test process.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw-1")[2:]) + 1
_PORTS = itertools.cycle(range(15_000 + _WORKER % 16 * 1000 + os.getpid() % 400, 16_000 + _WORKER % 16 * 1000))


def wait_for(condition, what="the condition", patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.02)
    return result


def free_port():
    for port in _PORTS:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise AssertionError


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
