"""Poll one device for ever, on the monotonic clock."""

import asyncio
from collections.abc import Callable
from typing import NoReturn

from drivers._backoff import Backoff
from drivers._readings import Driver, Readings
from drivers._status import Status

_LONGEST_REST = 22.0  # with a time-out of a few seconds, a device that returns is read within 30
_SHARE_OF_LINE = 1 / 20  # what probing a dead unit may take from its neighbours


async def poll_forever(driver: Driver, period: float, deliver: Callable[[Readings, float], None]) -> NoReturn:
    """Hand each poll's readings to `deliver`, with the monotonic time at which it was due.

    A poll that runs late is followed at once by the newest one due; older ones are skipped. A device that keeps
    failing is left to rest, and its polls are delivered as bad readings meanwhile.
    """
    clock = asyncio.get_running_loop().time
    backoff = Backoff(first=0.25, longest=8.0)
    first, tick = clock(), 0
    failed: Readings | None = None
    rest_until = 0.0
    while True:
        started = clock()
        if failed and started < rest_until:
            readings = Readings.none(driver.size, Status(failed.statuses[0]), failed.fault)
        else:
            readings = await driver.poll()
            if readings.fault is None:
                backoff.reset()
            elif failed:
                fair = (clock() - started) / _SHARE_OF_LINE if driver.shares_line else 0.0
                rest_until = clock() + min(max(backoff.pause(), fair), _LONGEST_REST) - period
            failed = None if readings.fault is None else readings
        deliver(readings, first + tick * period)
        tick = max(tick + 1, int((clock() - first) / period))
        await asyncio.sleep(max(0.0, first + tick * period - clock()))
