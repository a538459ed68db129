"""The two ways to get current values from a session: batched reads, and a subscription."""

import asyncio
from collections.abc import Sequence
from typing import Any

from asyncua import Node, ua
from asyncua.common.subscription import Subscription

from drivers._opcua.session import Session

_MOST_NODES = 500
_AUDIT_EVERY = 5.0


class Reader:
    """Reads in batches that the server accepts."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.batch = _MOST_NODES

    async def learn_limit(self) -> None:
        (limit,) = await self.read(
            [ua.NodeId.from_string(f"i={ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead}")]
        )
        if limit.Value and isinstance(limit.Value.Value, int) and limit.Value.Value > 0:
            self.batch = min(self.batch, limit.Value.Value)

    async def read(self, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
        values: list[ua.DataValue] = []
        while part := list(nodes[len(values) :][: self.batch]):
            try:
                answer = await self.session.uaclient.read_attributes(part, ua.AttributeIds.Value)
            except ua.UaStatusCodeError as error:
                if error.code != ua.StatusCodes.BadTooManyOperations or len(part) == 1:
                    raise
                self.batch = len(part) // 2  # some servers have a limit that they do not state
                continue
            if len(answer) != len(part):
                raise ua.UaError(f"the server sent {len(answer)} values for {len(part)} nodes")
            values += answer
        return values


class Subscriber:
    """Holds each node's notifications until the next poll takes one.

    Every few seconds the nodes are also read. That finds nodes that have appeared, and a subscription that has died.
    """

    def __init__(self, reader: Reader, nodes: Sequence[ua.NodeId], period: float) -> None:
        self._reader, self._nodes, self._period = reader, nodes, period
        self._subscription: Subscription | None = None
        self._monitored: set[ua.NodeId] = set()
        self._current: dict[ua.NodeId, ua.DataValue] = {}
        self._waiting: dict[ua.NodeId, list[ua.DataValue]] = {}
        self._unannounced: set[ua.NodeId] = set()
        self._audit_at = 0.0

    async def values(self) -> list[ua.DataValue]:
        now = asyncio.get_running_loop().time()
        if now >= self._audit_at:
            self._audit_at = now + max(_AUDIT_EVERY, 3 * self._period)
            await self._audit()
        for node, waiting in self._waiting.items():
            if waiting:
                self._current[node] = waiting.pop(0)
        return [self._current[node] for node in self._nodes]

    def datachange_notification(self, node: Node, _: Any, data: Any) -> None:
        self._unannounced.discard(node.nodeid)
        waiting = self._waiting.setdefault(node.nodeid, [])
        waiting.append(data.monitored_item.Value)
        if len(waiting) > 2:
            # Of the older two, keep the one that departs more: it may be a spike.
            base = _number(self._current[node.nodeid])
            waiting.pop(0 if abs(_number(waiting[0]) - base) < abs(_number(waiting[1]) - base) else 1)

    def status_change_notification(self, _: Any) -> None:
        self._audit_at = 0.0
        self._unannounced = set(self._nodes)

    async def _audit(self) -> None:
        if self._unannounced:
            raise ua.UaError("the subscription stopped reporting changes")
        present = []
        before = {node: len(waiting) for node, waiting in self._waiting.items()}
        for node, value in zip(self._nodes, await self._reader.read(self._nodes), strict=True):
            if node not in self._monitored:
                self._current[node] = value
                present.append(node)
            elif not self._waiting.get(node) and not before.get(node) and _differ(value, self._current[node]):
                self._current[node] = value
                self._unannounced.add(node)
        if self._subscription is None:
            self._subscription = await self._reader.session.create_subscription(self._parameters(), self)
        present = list(dict.fromkeys(present))
        for at in range(0, len(present), self._reader.batch):
            part = present[at : at + self._reader.batch]
            handles = await self._subscription.subscribe_data_change(
                [self._reader.session.get_node(node) for node in part],
                queuesize=2,
                sampling_interval=self._period * 1e3,
            )
            self._monitored.update(node for node, handle in zip(part, handles, strict=True) if isinstance(handle, int))
        if len(self._monitored) < len(set(self._nodes)):
            self._audit_at = min(self._audit_at, asyncio.get_running_loop().time() + _AUDIT_EVERY)

    def _parameters(self) -> ua.CreateSubscriptionParameters:
        interval = min(self._period, 5.0)
        keep_alive = max(3, round(5 / interval))
        return ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval * 1e3,
            RequestedMaxKeepAliveCount=keep_alive,
            RequestedLifetimeCount=3 * keep_alive,
            PublishingEnabled=True,
        )


def _number(data: ua.DataValue) -> float:
    value = data.Value.Value if data.Value else None
    return float(value) if isinstance(value, int | float) and value == value else 0.0


def _differ(one: ua.DataValue, other: ua.DataValue) -> bool:
    return _number(one) != _number(other) or one.StatusCode != other.StatusCode
