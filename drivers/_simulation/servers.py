"""Modbus and OPC UA servers on loopback whose values come from a function. The agent never loads this module."""

import asyncio
import struct
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

NAMESPACE = "urn:stationwatch:simulation"


@asynccontextmanager
async def modbus_server(port: int, count: int, read: Callable[[], Sequence[float]]) -> AsyncIterator[None]:
    """Serves `count` float32 values from address 0, taken afresh for each request."""

    async def refresh(_function: int, _start: int, _address: int, _count: int, registers: list[int], _: Any) -> None:
        registers[: 2 * count] = struct.unpack(f">{2 * count}H", struct.pack(f">{count}f", *read()))

    device = SimDevice(1, [SimData(0, count=2 * count, values=0, datatype=DataType.REGISTERS)], action=refresh)
    server = ModbusTcpServer(device, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        yield
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


@asynccontextmanager
async def opcua_server(port: int, variables: dict[str, Callable[[], float]]) -> AsyncIterator[None]:
    """Serves each variable as `nsu=urn:stationwatch:simulation;s=NAME`, taken afresh for each read."""
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index = await server.register_namespace(NAMESPACE)
    for name, read in variables.items():
        node = await server.nodes.objects.add_variable(ua.NodeId.from_string(f"ns={index};s={name}"), name, 0.0)
        server.set_attribute_value_callback(node.nodeid, _data_source(read))
    await server.start()
    try:
        yield
    finally:
        await asyncio.shield(server.stop())


def _data_source(read: Callable[[], float]) -> Callable[..., ua.DataValue]:
    def current(*_: Any) -> ua.DataValue:
        return ua.DataValue(ua.Variant(read(), ua.VariantType.Double), SourceTimestamp=datetime.now(UTC))

    return current
