"""From OPC UA data values to readings. No I/O."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
from asyncua import ua

from drivers._decimals import rounded, shortest_decimal
from drivers._namur import has_failed
from drivers._opcua.spec import NodeName, Variable
from drivers._status import Status

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MISSING = ("BadNodeIdUnknown", "BadNodeIdInvalid")


def node_id(name: NodeName, namespaces: list[str]) -> ua.NodeId | None:
    """None while the server lacks the namespace."""
    if isinstance(name.namespace, str) and name.namespace not in namespaces:
        return None
    index = namespaces.index(name.namespace) if isinstance(name.namespace, str) else name.namespace
    return ua.NodeId(name.identifier, index)


def to_microseconds(stamp: datetime) -> int:
    return (stamp - _EPOCH) // _MICROSECOND


def to_datetime(time: int) -> datetime:
    return _EPOCH + time * _MICROSECOND


def interpret(data: ua.DataValue, variable: Variable) -> tuple[float, Status, str | None]:
    """The value, its status, and for a bad one the server's reason."""
    code = data.StatusCode or ua.StatusCode()
    severity = code.value >> 30
    if severity > 1:
        return math.nan, Status.UNKNOWN_NODE if code.name in _MISSING else Status.BAD_STATUS, code.name
    raw = data.Value.Value if data.Value else None
    if data.Value is None or not isinstance(raw, int | float):
        kind = "empty" if raw is None else f"a {type(raw).__name__}, not a number"
        return math.nan, Status.NOT_A_NUMBER, f"the node's value is {kind}"
    if data.Value.VariantType == ua.VariantType.Float:
        exact, raw = raw, float(shortest_decimal(np.array([raw]))[0])
        if exact in variable.invalid:
            return math.nan, Status.INVALID_CODE, None
    if raw in variable.invalid:
        return math.nan, Status.INVALID_CODE, None
    value = raw * variable.scale + variable.offset
    if not math.isfinite(value):
        return math.nan, Status.NOT_A_NUMBER, None
    if variable.loop and has_failed(raw, variable.loop):
        return math.nan, Status.FAILED_TRANSMITTER, None
    if value and (variable.scale != 1 or variable.offset):
        value = float(rounded(np.array([value]), 14)[0])
    return value, Status.UNCERTAIN if severity else Status.GOOD, None


def reading_time(source: int | None, previous: int, now: int, tolerance: int, lead: int) -> int:
    """When a value counts as measured: its source timestamp if that is new and plausible, else now.

    A server keeps the old timestamp on a value that has not changed, though the value holds now. A timestamp more than
    `tolerance` behind the agent's clock or `lead` ahead of it comes from a wrong clock. One tag's times always rise,
    unless the agent's own clock was set back.
    """
    if source is not None and source > previous and now - tolerance <= source <= now + lead:
        return source
    return previous + 1 if now <= previous <= now + lead else now
