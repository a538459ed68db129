"""Fetch from a server's history what the agent did not see."""

import numpy as np
from asyncua import ua

from drivers._opcua.session import Session
from drivers._opcua.spec import Variable
from drivers._opcua.values import interpret, to_datetime, to_microseconds
from drivers._readings import Backfill

_PAGE = 1000
MOST_VALUES = 10_000  # at a time, since they are committed together and an alert may wait behind them


async def fetch(session: Session, node: ua.NodeId, variable: Variable, gap: tuple[int, int], skew: int) -> Backfill:
    """The first values strictly inside the gap; none where the node has no history. `skew` is the server clock's error.

    Pages are asked for by time, so a server's habits with continuation points do not matter.
    """
    times: list[int] = []
    values, statuses = [], []
    after, end = gap[0] + skew, gap[1] + skew
    while len(times) < MOST_VALUES:
        try:
            page = await session.get_node(node).read_raw_history(to_datetime(after), to_datetime(end), _PAGE, False)
        except (ua.UaStatusCodeError, AttributeError, TypeError):  # the library trips over an empty answer
            break
        stamped = [(to_microseconds(data.SourceTimestamp), data) for data in page if data.SourceTimestamp]
        known = len(times)
        for time, data in sorted(stamped, key=lambda pair: pair[0]):
            if after < time < end:
                value, status, _ = interpret(data, variable)
                after = time
                times.append(time - skew)
                values.append(value)
                statuses.append(status)
        if len(times) == known:
            break
    return Backfill(variable.name, np.array(times, np.int64), np.array(values, float), np.array(statuses, np.uint8))
