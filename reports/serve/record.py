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
    """`machine` is the one that asked. A Server of the first release tells only its offers."""

    state: Literal["serving", "stopping"]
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

    @property
    def failures(self) -> list[str]:
        return (
            ["The Server is stopping, and takes no new query."] if self.state == "stopping" else []
        )
