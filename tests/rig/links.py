"""A link between two loopback ports that can fail."""

import select
import socket
import threading
from contextlib import suppress

from tests.rig.waiting import free_port


class Link:
    """While `silent`, bytes vanish and nothing is closed, as on a radio link. While `down`, connections are dropped."""

    def __init__(self, target):
        self.target, self.port = target, free_port()
        self.silent = self.down = False
        self.sent = []  # what each connection's client sent
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._pairs, self._records, self._broken = {}, {}, set()
        self._running, self._cut = True, threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def cut(self):
        """Close every connection, and return once that is done."""
        self._cut.clear()
        self._cutting = True
        self._cut.wait()

    def close(self):
        self.cut()
        self._running = False
        self._thread.join()
        self._listener.close()

    def _serve(self):
        while self._running:
            if self.__dict__.pop("_cutting", False):
                while self._pairs:
                    self._drop(next(iter(self._pairs)))
                self._cut.set()
            for ready in select.select([self._listener, *self._pairs], [], [], 0.02)[0]:
                if ready is self._listener:
                    self._accept()
                elif ready in self._pairs:
                    self._forward(ready)

    def _accept(self):
        client, server = self._listener.accept()[0], socket.socket()
        self._pairs |= {client: server, server: client}
        self.sent.append(self._records.setdefault(client, bytearray()))
        for each in (client, server):
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.down or server.connect_ex(("127.0.0.1", self.target)):
            self._drop(client)

    def _forward(self, source):
        with suppress(OSError):
            if data := source.recv(65536):
                if self.silent:
                    self._broken.add(source)  # TCP delivers nothing after a hole
                if source not in self._broken:
                    self._records.get(source, bytearray()).extend(data)
                    self._pairs[source].sendall(data)
                return
        self._drop(source)

    def _drop(self, one):
        for each in (one, self._pairs[one]):
            del self._pairs[each]
            self._records.pop(each, None)
            self._broken.discard(each)
            each.close()
