"""Simulated Modbus TCP devices for the load benchmarks. Usage: FIRST_PORT DEVICES TAGS

Each tag is noise on a slow swing, and leaves its band of 4 to 5 about once an hour. While register 0 of the first
device is asked for, every so often it jumps past high-high, to a value that tells when the reply left.
"""

import asyncio
import struct
import sys
import time

import numpy as np

JUMP = 1000.0


def values_at(second, device, tags):
    rng, numbers = np.random.default_rng([device, second]), np.arange(tags) + device * tags
    surges = (second + numbers * 1103) % 3600 < 6
    return 4.5 + 0.1 * np.sin(second / 200 + numbers) + rng.normal(0, 0.03, tags) + 0.8 * surges


def milliseconds():
    """On the monotonic clock, small enough for a float32 to hold a tenth of one."""
    return time.monotonic() * 1000 % 100_000


class Device(asyncio.Protocol):
    """Unit 2 is the probe for latency: every fourth reply is a jump."""

    def __init__(self, number, tags):
        self._number, self._tags, self._second, self._probes = number, tags, None, 0

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, data):
        transaction, _, _, unit, function, address, count = struct.unpack(">HHHBBHH", data)
        if (second := int(time.time())) != self._second:
            self._second, self._memory = second, values_at(second, self._number, self._tags).astype(">f4").tobytes()
        body = self._memory[2 * address : 2 * (address + count)]
        if unit == 2:
            self._probes += 1
            body = struct.pack(">f", 0 if self._probes % 4 else JUMP + milliseconds())
        self._transport.write(struct.pack(">HHHBBB", transaction, 0, len(body) + 3, unit, function, len(body)) + body)


async def serve(first_port, devices, tags):
    for number in range(devices):
        await asyncio.get_running_loop().create_server(
            lambda n=number: Device(n, tags), "127.0.0.1", first_port + number
        )
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(*map(int, sys.argv[1:])))
