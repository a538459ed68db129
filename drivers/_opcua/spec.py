"""What to read from an OPC UA server. Durations are in seconds."""

import base64
import re
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

Security = Literal["none", "sign", "encrypt"]
Mode = Literal["read", "subscribe"]

_NODE = re.compile(r"(?:ns=(?P<index>\d{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<name>.+)", re.DOTALL)


@dataclass(frozen=True)
class NodeName:
    """A node id whose namespace is an index, or a URI that is looked up on the server."""

    namespace: int | str
    identifier: int | str | bytes | uuid.UUID

    @classmethod
    def parse(cls, text: str) -> "NodeName | None":
        match = _NODE.fullmatch(text)
        if not match or int(match["index"] or 0) > 0xFFFF:
            return None
        namespace, name = match["uri"].replace("%3B", ";") if match["uri"] else int(match["index"] or 0), match["name"]
        try:
            if match["kind"] == "i":
                return cls(namespace, int(name)) if 0 <= int(name) < 2**32 else None
            if match["kind"] == "b":
                return cls(namespace, base64.b64decode(name, validate=True))
            return cls(namespace, uuid.UUID(name) if match["kind"] == "g" else name)
        except ValueError:
            return None


@dataclass(frozen=True)
class Variable:
    """One tag: value = raw · scale + offset."""

    name: str
    node: NodeName
    scale: float = 1.0
    offset: float = 0.0
    invalid: tuple[float, ...] = ()
    loop: tuple[float, float] | None = None  # the raw values at 4 mA and at 20 mA, where NAMUR NE 43 applies


@dataclass(frozen=True)
class Server:
    url: str
    pki: Path  # the folder of this agent's certificate and of the servers that it trusts
    security: Security = "none"
    timeout: float = 5.0
    poll: float = 1.0
    mode: Mode = "read"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    user_certificate: Path | None = None
    user_key: Path | None = None
    clock_tolerance: float = 60.0
    backfill: float = 7 * 86400.0  # how far back a gap is filled from the server's history; 0 for never
    session_file: Path | None = None  # lets a new connection take over the session of a lost one
