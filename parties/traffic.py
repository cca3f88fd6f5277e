"""The bytes of one query, counted as TCP carries them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Flow:
    """Every byte that went one way."""

    setup: int
    """The request for the descriptor, or the descriptor."""
    keys: int
    ciphertexts: int
    framing: int
    """ZMTP's greeting and frame headers, and the envelope of the query or the reply."""

    @property
    def total(self) -> int:
        return self.setup + self.keys + self.ciphertexts + self.framing


@dataclass(frozen=True)
class Traffic:
    """`setup + client_to_server + server_to_client` is `total`."""

    to_server: Flow
    to_client: Flow

    @property
    def setup(self) -> int:
        return self.to_server.setup + self.to_client.setup

    @property
    def client_to_server(self) -> int:
        return self.to_server.total - self.to_server.setup

    @property
    def server_to_client(self) -> int:
        return self.to_client.total - self.to_client.setup

    @property
    def total(self) -> int:
        return self.to_server.total + self.to_client.total
