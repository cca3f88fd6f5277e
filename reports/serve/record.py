"""The records of `serve`, `status` and `keys`."""

from typing import Literal

import msgspec

from reports.records import Record


class Offered(msgspec.Struct, frozen=True, kw_only=True):
    catalogue: str
    protocol: str
    scheme: str
    model: str
    items: int
    synthetic: bool
    epsilon: float | None = None
    delta: float | None = None


class Requests(msgspec.Struct, kw_only=True):
    """Totals over the requests that had one outcome. Sizes are of frames, without ZeroMQ's own."""

    count: int = 0
    request_bytes: int = 0
    response_bytes: int = 0
    waited_s: float = 0.0
    worked_s: float = 0.0


class ServeRecord(Record, frozen=True, kw_only=True, tag="serve"):
    """Made when the Server stops."""

    offers: list[Offered]
    curve: bool
    allowed_clients: int | None
    """None if it admits all."""
    workers: int
    concurrent: int
    queue: int
    max_ram_bytes: int
    timeout_s: float
    output_noise: float
    uptime_s: float
    requests: dict[str, Requests]
    """By outcome."""


class KeysRecord(Record, frozen=True, kw_only=True, tag="keys"):
    public_file: str
    secret_file: str
    public_key: str
    """The line that the public file holds."""


class StatusRecord(Record, frozen=True, kw_only=True, tag="status"):
    """`machine` is the one that asked. What the Server does not tell this key is None."""

    state: Literal["serving", "failing", "stopping"]
    response_s: float
    offers: int
    uptime_s: float | None = None
    running: int | None = None
    waiting: int | None = None
    places: int | None = None
    """The most queries that can be running or waiting."""
    between_rounds: int | None = None
    connections: int | None = None
    answered: int | None = None
    preparing: bool | None = None
    """Whether offers are still being prepared, so that a query may wait for that."""
    faults: tuple[str, ...] = ()
    """Why queries would fail."""

    @property
    def failures(self) -> list[str]:
        stopping = ["The Server is stopping, and takes no new query."] * (self.state == "stopping")
        return [*stopping, *self.faults]
