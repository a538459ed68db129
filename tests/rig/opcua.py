"""An OPC UA server on a thread of its own."""

import asyncio
import threading
from datetime import UTC, datetime

from asyncua import Server, ua

from tests.rig.waiting import free_port

URI = "urn:plant"


class Plant:
    def __init__(self, namespaces=(URI,), prepare=None):
        """`prepare` is awaited with the server before it starts."""
        self.port, self._namespaces = free_port(), namespaces
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.do(self._start(prepare))

    def do(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    async def _start(self, prepare):
        self.server = Server()
        await self.server.init()
        self.server.set_endpoint(self.url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self.indexes = {uri: await self.server.register_namespace(uri) for uri in self._namespaces}
        if prepare:
            await prepare(self.server)
        await self.server.start()

    def node(self, name, uri=URI):
        return self.server.get_node(ua.NodeId(name, self.indexes[uri]))

    def add(self, name, value=0.0, uri=URI):
        """`value` may be a function, which is called for each read. Returns the node as the settings name it."""
        first = 0.0 if callable(value) else value
        node = self.do(self.server.nodes.objects.add_variable(self.node(name, uri).nodeid, name, first))
        if callable(value):
            self.server.set_attribute_value_callback(node.nodeid, lambda *_: data_value(value()))
        return f"nsu={uri};s={name}"

    def set(self, name, value, status="Good", time=None):
        self.do(self.server.write_attribute_value(self.node(name).nodeid, data_value(value, status, time)))

    def stop(self):
        self.do(self.server.stop())
        self.do(_cancel_the_rest())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def data_value(value, status="Good", time=None):
    if isinstance(value, ua.DataValue):
        return value
    code = ua.StatusCode(getattr(ua.StatusCodes, status))
    return ua.DataValue(
        ua.Variant(float(value), ua.VariantType.Double), code, SourceTimestamp=time or datetime.now(UTC)
    )


async def _cancel_the_rest():
    rest = asyncio.all_tasks() - {asyncio.current_task()}
    for task in rest:
        task.cancel()
    await asyncio.gather(*rest, return_exceptions=True)
