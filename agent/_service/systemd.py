"""Speak to systemd, where it is there: readiness, the watchdog, and logs fit for the journal."""

import logging
import os
import socket
import sys
from contextlib import suppress

_SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


def notify(*lines: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as channel:
            channel.sendto("\n".join(lines).encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_period() -> float:
    """How often to feed the watchdog, in seconds."""
    limit = os.environ.get("WATCHDOG_USEC", "")
    return min(1.0, int(limit) / 3e6) if limit.isdigit() and int(limit) else 1.0


class _JournalFormatter(logging.Formatter):
    """The journal stamps the time itself, and takes each line's priority from its prefix."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 2)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def set_up_logging(verbose: bool) -> None:
    handler = logging.StreamHandler(sys.stderr)
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_JournalFormatter() if "JOURNAL_STREAM" in os.environ else plain)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stationwatch").setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    for library in ("asyncua", "pymodbus"):  # the drivers report each cause themselves, and only once
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
