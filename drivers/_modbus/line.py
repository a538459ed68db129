"""One serial port or TCP connection, shared by the units behind it: taking turns, pacing and reconnection."""

import asyncio
import logging
from contextvars import ContextVar

from drivers._modbus.frames import ExceptionReplyError, Exchange
from drivers._modbus.planner import Request
from drivers._modbus.spec import Port, Unit
from drivers._modbus.wires import Wire, open_wire
from drivers._status import DeviceError, Status

TRAFFIC = logging.getLogger("stationwatch.frames")
TRANSCRIPT: ContextVar[list[str] | None] = ContextVar("transcript", default=None)  # a task's frames, if it asks
_SHORTEST_SILENCE = 0.00175  # the serial line specification fixes this above 19,200 baud


class Line:
    def __init__(self, port: Port) -> None:
        self.port = port
        self.users = 0
        self._turn = asyncio.Lock()
        self._wire: Wire | None = None
        self._transaction = 0
        self._idle_until = 0.0
        self._guarded_until: dict[int, float] = {}
        self._answering: set[int] = set()

    async def read(self, unit: Unit, request: Request) -> bytes:
        """The data of the reply, checked for unit, function, length and checksum. Raises DeviceError."""
        clock = asyncio.get_running_loop().time
        while True:
            if (guard := self._guarded_until.get(unit.unit_id, 0.0) - clock()) > 0:
                await asyncio.sleep(guard)
            async with self._turn:
                if self._guarded_until.get(unit.unit_id, 0.0) <= clock():
                    return await self._read_in_turn(unit, request)

    def close(self) -> None:
        if self._wire:
            self._wire.close()

    async def _read_in_turn(self, unit: Unit, request: Request) -> bytes:
        try:
            # A connection that the peer closed while idle shows only when it is used, so an old one gets two tries.
            for _ in range(2 if self._wire and not self._wire.closed else 1):
                try:
                    data = await self._exchange(unit, request)
                except ConnectionError:
                    continue
                self._answering.add(unit.unit_id)
                return data
            raise DeviceError(Status.NO_CONNECTION, f"{self.port} was closed during a request")
        except ExceptionReplyError:
            raise
        except BaseException as error:
            if not isinstance(error, DeviceError) or error.status != Status.NO_CONNECTION:
                self._abandon(unit)
            raise

    def _abandon(self, unit: Unit) -> None:
        """A request is unanswered. Keep its reply, should it still come, from being taken for another's."""
        if self.port.tcp_port is not None:
            self.close()
        if self.port.framing != "tcp":
            self._guarded_until[unit.unit_id] = asyncio.get_running_loop().time() + unit.guard
            # A unit that was answering may yet talk, so the whole line waits. A dead one must not hold it up.
            if unit.unit_id in self._answering:
                self._idle_until = self._guarded_until[unit.unit_id]
        self._answering.discard(unit.unit_id)

    async def _exchange(self, unit: Unit, request: Request) -> bytes:
        if self._wire is None or not self._wire.is_current(self.port):
            self.close()
            self._wire = await open_wire(self.port, unit.timeout)
        wire = self._wire
        await self._wait_for_silence(unit, wire)
        self._transaction = self._transaction % 0xFFFF + 1
        exchange = Exchange(self.port.framing, unit.unit_id, request, self._transaction)
        wire.send(exchange.frame)
        self._trace(">", exchange.frame)
        try:
            async with asyncio.timeout(unit.timeout + exchange.characters * self.port.character_time):
                while (data := exchange.find_reply(wire.received)) is None:
                    await wire.more()
        except TimeoutError:
            raise exchange.failure(wire.received, unit.timeout) from None
        finally:
            self._trace("<", wire.received)
        return data

    async def _wait_for_silence(self, unit: Unit, wire: Wire) -> None:
        clock = asyncio.get_running_loop().time
        silence = unit.pause
        if self.port.tcp_port is None:
            silence = max(silence, 3.5 * self.port.character_time, _SHORTEST_SILENCE)
        patience = max(clock(), self._idle_until) + silence + unit.timeout  # a noisy line is never silent
        while (wait := min(max(self._idle_until, wire.last_heard + silence), patience) - clock()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(wait)

    def _trace(self, direction: str, frame: bytes) -> None:
        transcript = TRANSCRIPT.get()
        if transcript is not None or TRAFFIC.isEnabledFor(logging.DEBUG):
            line = f"{self.port} {direction} {frame.hex(' ') or '(nothing)'}"
            TRAFFIC.debug("%s", line) if transcript is None else transcript.append(line)


class Lines:
    """The open lines of a process."""

    def __init__(self) -> None:
        self._lines: list[Line] = []

    def join(self, port: Port) -> Line:
        """The line to a port. Where one is in use already, its serial settings stand."""
        line = next((line for line in self._lines if line.port.identity == port.identity), None)
        if line is None:
            line = self.open(port)
            self._lines.append(line)
        line.users += 1
        return line

    def open(self, port: Port) -> Line:
        return Line(port)

    def leave(self, line: Line) -> None:
        line.users -= 1
        if not line.users:
            line.close()
            self._lines.remove(line)
