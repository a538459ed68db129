"""What every driver yields."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Statuses = NDArray[np.uint8]
Times = NDArray[np.int64]  # microseconds since 1970, UTC


class Status(IntEnum):
    """A reading's quality and, for a bad one, the reason. The numbers are stored: never reuse one."""

    GOOD = 0
    UNCERTAIN = 1
    NO_CONNECTION = 2
    NO_REPLY = 3
    MALFORMED_REPLY = 4
    REFUSED = 5
    INVALID_CODE = 6
    NOT_A_NUMBER = 7
    FAILED_TRANSMITTER = 8
    BAD_STATUS = 9
    UNKNOWN_NODE = 10

    @property
    def quality(self) -> str:
        return ("good", "uncertain", "bad")[min(self, 2)]

    @property
    def reason(self) -> str:
        return self.name.lower().replace("_", " ")


QUALITY = [status.quality for status in Status]


class DeviceError(Exception):
    """The device or the line to it is at fault. The message names the cause for a technician."""

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status


@dataclass
class Readings:
    """One poll of one device: an entry for each of its tags. A bad value is NaN."""

    values: Values
    statuses: Statuses
    times: Times | None = None  # where the device stamps its own values
    causes: dict[int, str] = field(default_factory=dict)  # for bad entries, where the status does not say it all
    fault: str | None = None  # why the device as a whole could not be read

    @classmethod
    def none(cls, count: int, status: Status, fault: str | None = None) -> "Readings":
        return cls(np.full(count, np.nan), np.full(count, status, np.uint8), fault=fault)

    def cause(self, index: int) -> str:
        return self.causes.get(index) or self.fault or Status(self.statuses[index]).reason


@dataclass(frozen=True)
class Backfill:
    """One tag's values from the device's own history, in order, for time in which it was not read."""

    tag: str
    times: Times
    values: Values
    statuses: Statuses


class Driver(Protocol):
    """A device. It only reads."""

    size: int  # the number of tags

    @property
    def shares_line(self) -> bool:
        """Whether waiting for this device keeps others waiting."""

    async def poll(self) -> Readings:
        """Read every tag, connecting as needed. A failure is reported in the result, never raised."""

    def raw(self) -> list[str]:
        """What the device last sent for each tag, undecoded."""

    async def close(self) -> None: ...
