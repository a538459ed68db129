"""Why a reading is what it is."""

from enum import IntEnum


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
