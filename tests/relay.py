"""A loopback TCP relay that keeps every byte, as an independent check on the parties' counts."""

import contextlib
import select
import socket
import socketserver
import threading


class Relay(socketserver.ThreadingTCPServer):
    """Connect to `endpoint` in place of `target`. The counts are final after the `with` block."""

    def __init__(self, target):
        host, port = target.removeprefix("tcp://").split(":")
        assert host == "127.0.0.1"
        super().__init__((host, 0), _Forwarder)
        self.target = host, int(port)
        self.endpoint = f"tcp://{host}:{self.server_address[1]}"
        self.streams = []
        """For each connection, the bytes to the Server and the bytes to the Client."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @property
    def to_server(self):
        return sum(len(up) for up, _ in self.streams)

    @property
    def to_client(self):
        return sum(len(down) for _, down in self.streams)


class _Forwarder(socketserver.BaseRequestHandler):
    def handle(self):
        up, down = bytearray(), bytearray()
        self.server.streams.append((up, down))
        client = self.request
        with contextlib.suppress(OSError), socket.create_connection(self.server.target) as server:
            routes = {client: (server, up), server: (client, down)}
            while True:
                for source in select.select(routes, [], [])[0]:
                    if not (chunk := source.recv(1 << 20)):
                        return
                    sink, kept = routes[source]
                    kept += chunk
                    sink.sendall(chunk)
