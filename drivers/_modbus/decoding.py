"""From a reply's bytes to engineering values. No I/O."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from drivers._decimals import rounded, shortest_decimal
from drivers._modbus.planner import Request
from drivers._modbus.spec import DataType, Order, Point, size_of
from drivers._namur import has_failed
from drivers._readings import Statuses, Values
from drivers._status import Status

_NOT_A_NUMBER = np.uint8(Status.NOT_A_NUMBER)  # numpy converts an enum slowly


def byte_order(order: Order, size: int) -> list[int]:
    """Where the value's bytes lie on the wire, most significant first. Longer values follow the same two swaps."""
    words = [[at, at + 1] for at in range(0, size, 2)]
    if order in ("CDAB", "DCBA"):
        words.reverse()
    return [at for word in words for at in (reversed(word) if order in ("BADC", "DCBA") else word)]


class Decoder:
    """Decodes all the points of one request at once."""

    def __init__(self, request: Request, points: Sequence[Point]) -> None:
        self._request, self._points = request, points
        groups: dict[tuple[DataType, int], list[int]] = defaultdict(list)
        for index, point in enumerate(points):
            groups[point.type, self._size(point)].append(index)
        self._groups = [
            (data_type, size, np.array(members), np.array([self._places(points[index]) for index in members]))
            for (data_type, size), members in groups.items()
        ]
        self._bits = np.array([point.bit or 0 for point in points], np.uint64)
        self._scale = np.array([point.scale for point in points])
        self._offset = np.array([point.offset for point in points])
        self._scaled = np.flatnonzero((self._scale != 1) | (self._offset != 0))
        self._invalid = {index: _patterns(point) for index, point in enumerate(points) if point.invalid}
        self._loops = {index: point.loop for index, point in enumerate(points) if point.loop}

    def decode(self, data: bytes) -> tuple[Values, Statuses]:
        octets = np.frombuffer(data, np.uint8)
        if not self._request.register_size:
            octets = np.unpackbits(octets, bitorder="little")
        raw, patterns = np.empty(len(self._points)), np.empty(len(self._points), np.uint64)
        with np.errstate(all="ignore"):
            for data_type, size, members, places in self._groups:
                ordered = octets[places]
                patterns[members] = ordered.view(f">u{size}")[:, 0]
                if data_type == "bool":
                    raw[members] = patterns[members] >> self._bits[members] & np.uint64(1)
                else:
                    numbers = ordered.view(f">{data_type[0]}{size}")[:, 0]
                    raw[members] = shortest_decimal(numbers.astype(np.float64)) if data_type == "float32" else numbers
            values = raw * self._scale + self._offset
            if len(self._scaled):
                values[self._scaled] = rounded(values[self._scaled], 14)
        statuses = ~np.isfinite(values) * _NOT_A_NUMBER
        for index, loop in self._loops.items():
            if not statuses[index] and has_failed(float(raw[index]), loop):
                statuses[index] = Status.FAILED_TRANSMITTER
        for index, codes in self._invalid.items():
            if int(patterns[index]) in codes:
                statuses[index] = Status.INVALID_CODE
        values[statuses > 0] = np.nan
        return values, statuses

    def raw(self, data: bytes) -> list[str]:
        """Each point's registers in hexadecimal, as on the wire."""
        if not self._request.register_size:
            bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
            return [str(bits[self._places(point)[0]]) for point in self._points]
        return [bytes(data[at] for at in sorted(self._places(point))).hex(" ", 2).upper() for point in self._points]

    def _size(self, point: Point) -> int:
        return max(size_of(point.type), self._request.register_size) if self._request.register_size else 1

    def _places(self, point: Point) -> list[int]:
        start = point.address - self._request.address
        if not self._request.register_size:
            return [start]
        return [start * self._request.register_size + at for at in byte_order(point.order, self._size(point))]


def _patterns(point: Point) -> set[int]:
    """The bit patterns of a point's invalid codes. A code may be written as a value (-32768) or as bits (0x8000)."""
    size = size_of(point.type)
    patterns = {int(code) for code in point.invalid if isinstance(code, int) and code >= 0}
    with np.errstate(over="ignore"):
        if point.type.startswith("float"):
            return patterns | set(np.array(point.invalid, f"f{size}").view(f"u{size}").tolist())
    return patterns | {int(code) % 256**size for code in point.invalid}
