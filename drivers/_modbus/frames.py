"""Build read requests and accept only the exact reply to them. No I/O.

pymodbus frames and checksums the messages. Its clients are not used: they accept a reply of any length, and on a
serial line they hand a late reply to the next request.
"""

import re
import struct

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from drivers._modbus.planner import Request
from drivers._modbus.spec import Framing
from drivers._status import DeviceError, Status

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_FRAMERS = {
    "tcp": FramerSocket(DecodePDU(False)),
    "rtu": FramerRTU(DecodePDU(False)),
    "ascii": FramerAscii(DecodePDU(False)),
}
_ASCII_FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){4,})\r\n")
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledge",
    6: "device busy",
    10: "gateway path unavailable",
    11: "the gateway's target did not respond",
}


class ExceptionReplyError(DeviceError):
    """The device, or the gateway before it, answered with a Modbus exception."""

    def __init__(self, code: int, request: Request) -> None:
        status = Status.NO_REPLY if code in (10, 11) else Status.REFUSED
        super().__init__(status, f"exception {code} ({_EXCEPTIONS.get(code, 'unknown')}) for {request}")
        self.code = code
        self.blames_addresses = code in (2, 3, 4)


class Exchange:
    """One request, and the search for its reply."""

    def __init__(self, framing: Framing, unit_id: int, request: Request, transaction: int) -> None:
        self._framing, self._unit_id, self._request, self._transaction = framing, unit_id, request, transaction
        self._function = READ_FUNCTIONS[request.table]
        self._misfit: str | None = None
        self.frame = self._framed(struct.pack(">BHH", self._function, request.address, request.count))

    @property
    def characters(self) -> int:
        """How many characters the request and its reply put on a serial line."""
        return len(self.frame) + (self._request.reply_size + 6) * (2 if self._framing == "ascii" else 1)

    def find_reply(self, received: bytes) -> bytes | None:
        """The reply's data, or None while it may still come. On a serial line, other frames are passed over."""
        if self._framing == "tcp":
            return self._tcp_reply(received)
        for pdu in self._rtu_frames(received) if self._framing == "rtu" else self._ascii_frames(received):
            if (data := self._data(pdu)) is not None:
                return data
        return None

    def failure(self, received: bytes, timeout: float) -> DeviceError:
        """Why the wait ended without a reply."""
        if received:
            return self._malformed(received)
        return DeviceError(Status.NO_REPLY, f"no reply from unit {self._unit_id} within {timeout:g} s")

    def _framed(self, pdu: bytes) -> bytes:
        return _FRAMERS[self._framing].encode(pdu, self._unit_id, self._transaction)

    def _tcp_reply(self, received: bytes) -> bytes | None:
        if len(received) < 8:
            return None
        length = int.from_bytes(received[4:6])
        if received[:4] == self.frame[:4] and length <= 254 and len(received) < 6 + length:
            return None
        if received != self._framed(received[7:]) or (data := self._data(received[7:])) is None:
            raise self._malformed(received)
        return data

    def _rtu_frames(self, received: bytes) -> list[bytes]:
        pdus = []
        for at in range(len(received) - 4):
            if received[at] == self._unit_id and received[at + 1] & 0x7F == self._function:
                size = 2 if received[at + 1] & 0x80 else 2 + received[at + 2]
                pdu = received[at + 1 : at + 1 + size]
                if len(received) >= at + size + 3 and received.startswith(self._framed(pdu), at):
                    pdus.append(pdu)
        return pdus

    def _ascii_frames(self, received: bytes) -> list[bytes]:
        frames = [
            (match[0].upper(), bytes.fromhex(match[1].decode())[1:-1]) for match in _ASCII_FRAME.finditer(received)
        ]
        return [pdu for frame, pdu in frames if frame == self._framed(pdu)]

    def _data(self, pdu: bytes) -> bytes | None:
        if len(pdu) == 2 and pdu[0] == self._function | 0x80:
            raise ExceptionReplyError(pdu[1], self._request)
        if len(pdu) < 2 or pdu[0] != self._function or pdu[1] != len(pdu) - 2:
            return None
        expected = self._request.reply_size
        if pdu[1] == expected:
            return pdu[2:]
        self._misfit = f"the reply for {self._request} has the wrong length: {pdu[1]} bytes, not {expected}"
        if pdu[1] == 2 * expected and self._request.register_size == 2:
            self._misfit += '; if its registers hold 32 bits, set dialect = "enron"'
        return None

    def _malformed(self, received: bytes) -> DeviceError:
        shown = received[:16].hex(" ") + (" …" if len(received) > 16 else "")
        return DeviceError(Status.MALFORMED_REPLY, self._misfit or f"no valid reply for {self._request} in: {shown}")
