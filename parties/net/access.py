"""Where a Server may listen, and whom it lets in."""

import ipaddress
import re
from dataclasses import dataclass

import zmq
from zmq.utils import z85

from data.errors import InputError
from parties.net.keyfiles import KeyPair, PublicKey

ZAP_ENDPOINT = "inproc://zeromq.zap.01"
"""Where ZeroMQ asks whether to admit a peer. With nobody there, it admits everyone."""

CLIENT_KEY = "Client-Key"
"""The property of a frame that says who sent it. A peer's own of this name is ignored."""
_ADDRESS = re.compile(r"tcp://([^\s/;\0]+):([0-9]{1,5}|\*)")


def host_of(endpoint: str) -> str:
    found = _ADDRESS.fullmatch(endpoint)
    # ZeroMQ would take a larger port modulo 65,536.
    if not found or not endpoint.isprintable() or int(found[2].replace("*", "0")) > 65_535:
        raise InputError(f"Cannot use the address {endpoint!r}. Write it as tcp://HOST:PORT.")
    return found[1]


def _is_loopback(host: str) -> bool:
    """Only a literal address counts: a name may stand for anything."""
    try:
        return host == "[::1]" or ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class Access:
    key: KeyPair | None = None
    """With a key, every connection is encrypted by CURVE."""
    allowed: frozenset[PublicKey] | None = None
    """The Clients that may connect. None admits all."""
    insecure: bool = False
    """Listen beyond loopback without both of those."""
    monitors: frozenset[PublicKey] | None = None
    """The only keys that a health check tells of the load. None tells all."""

    def __post_init__(self) -> None:
        if self.allowed is not None and self.key is None:
            raise InputError("--allow needs the Server's own key. Add --curve-key NAME.secret.")
        if self.monitors is not None and self.key is None:
            raise InputError("--monitor needs the Server's own key. Add --curve-key NAME.secret.")

    def check(self, bind: str) -> None:
        if not (_is_loopback(host_of(bind)) or self.allowed is not None or self.insecure):
            raise InputError(
                f"{bind} is not a loopback address such as 127.0.0.1, so anyone who reaches it "
                "could query the model. Give both --curve-key and --allow (`cryptorec keys` "
                "makes keys), or --insecure."
            )

    def secure(self, socket: zmq.Socket[bytes]) -> None:
        if self.key:
            socket.curve_server = True
            socket.curve_secretkey = self.key.secret
        # Without ZAP, ZeroMQ takes stray bytes for a peer of its oldest protocol.
        socket.zap_domain = b"cryptorec"

    def admits(self, client: str) -> bool:
        return self.may_query(client) or (self.monitors is not None and self.sees_load(client))

    def sees_load(self, client: str) -> bool:
        return self.monitors is None or PublicKey(client.encode()) in self.monitors

    def may_query(self, client: str) -> bool:
        """`client` is her key in Z85, or nothing without CURVE."""
        if self.key is None:
            return True
        return bool(client) and (self.allowed is None or PublicKey(client.encode()) in self.allowed)

    def judge(self, request: list[bytes]) -> tuple[bool, list[bytes]]:
        """Whether to admit a peer, and the ZAP reply that says so."""
        version, sequence, _, _, _, mechanism, *credentials = request
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        admitted = self.admits(key.decode())
        # Not as ZAP's user id, which takes the one place in the connection's queue for ever.
        name = CLIENT_KEY.encode()
        metadata = bytes([len(name)]) + name + len(key).to_bytes(4) + key
        return admitted, [version, sequence, b"200" if admitted else b"400", b"", b"", metadata]
