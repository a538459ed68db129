"""Group points into as few requests as the device allows. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivers._modbus.spec import Point, Table, Unit

_MOST_BITS = 2000
_MOST_BYTES = 250


@dataclass(frozen=True)
class Request:
    table: Table
    address: int
    count: int
    register_size: int  # in bytes; 0 for bits

    @property
    def reply_size(self) -> int:
        """The bytes of data in a correct reply."""
        return self.count * self.register_size or (self.count + 7) // 8

    def __str__(self) -> str:
        last = self.address + self.count - 1
        return f"{self.table} {self.address}" + (f" to {last}" if self.count > 1 else "")


@dataclass(frozen=True)
class Block:
    """A request, and the points that it serves, by their place in the device's list."""

    request: Request
    members: tuple[int, ...]


def plan(unit: Unit, points: Sequence[Point]) -> list[Block]:
    """Merge neighbours. A hole is bridged only up to `max_gap` addresses, and no value is cut in two."""
    blocks: list[Block] = []
    for index in sorted(range(len(points)), key=lambda i: (points[i].table, points[i].address)):
        alone = _cover(unit, points, (index,))
        if blocks and (merged := _merge(unit, blocks[-1].request, alone.request)):
            blocks[-1] = Block(merged, (*blocks[-1].members, index))
        else:
            blocks.append(alone)
    return blocks


def split(unit: Unit, points: Sequence[Point], block: Block) -> list[Block]:
    """The halves of a block that the device refused; empty when it holds one point only."""
    half = len(block.members) // 2
    return [_cover(unit, points, part) for part in (block.members[:half], block.members[half:])] if half else []


def _cover(unit: Unit, points: Sequence[Point], members: tuple[int, ...]) -> Block:
    first = points[members[0]]
    end = max(points[index].address + unit.span(points[index]) for index in members)
    size = unit.register_size(first.table, first.address)
    return Block(Request(first.table, first.address, end - first.address, size), members)


def _merge(unit: Unit, left: Request, right: Request) -> Request | None:
    end = left.address + left.count
    count = max(end, right.address + right.count) - left.address
    most = min(unit.max_registers, _MOST_BYTES // left.register_size) if left.register_size else _MOST_BITS
    if left.table != right.table or right.address - end > unit.max_gap or count > most:
        return None
    if any(
        unit.register_size(left.table, at) != left.register_size for at in (*range(end, right.address), right.address)
    ):
        return None
    return Request(left.table, left.address, count, left.register_size)
