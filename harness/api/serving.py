"""Serve models from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Self

from data.errors import InputError
from harness.api.arguments import (
    FilePath,
    ProtocolChoice,
    as_list,
    check_whole,
)
from harness.api.errors import server_errors, warn
from harness.api.models import Model, load_model
from harness.service.offering import Offering
from harness.service.serve import Admission, Service
from parties.net import keyfiles
from parties.process.worker_group import Capacity
from protocols.models.kind import AnyModel


class Server:
    """What `serve` gives. Run it in a `with` block or, in a notebook, by `start` and `stop`."""

    def __init__(self, _begin: Callable[[], Service]) -> None:
        self._begin = _begin
        self._service: Service | None = None
        self._address: str | None = None

    @property
    def address(self) -> str:
        """What `query` connects to, with the port that was really bound."""
        if self._address is None:
            raise InputError("This Server has not been started. Use `with`, or call `start()`.")
        return self._address

    def start(self) -> Self:
        """Serve in the background until `stop`, or until Python exits."""
        if self._service is None:
            with server_errors():
                self._service = self._begin()
            self._address = self._service.endpoint
            warn(self._service.skipped)
        return self

    def stop(self, *, finish: bool = True) -> None:
        """End the workers, once the accepted queries are answered or, without `finish`, refused."""
        service, self._service = self._service, None
        if service:
            with server_errors():
                service.close(finish=finish)

    __enter__ = start

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.stop(finish=error is None)

    def __repr__(self) -> str:
        return f"<Server at {self._address}>" if self._service else "<Server, not running>"


def serve(
    models: Model | FilePath | Mapping[str, Model | FilePath],
    *,
    bind: str = "tcp://127.0.0.1:0",
    protocols: ProtocolChoice | Sequence[ProtocolChoice] = (),
    iterations: int | None = None,
    backend: str | None = None,
    key_bits: int | None = None,
    workers: int | None = None,
    output_noise: float = 0.0,
    key: FilePath | None = None,
    allow: FilePath | None = None,
    insecure: bool = False,
) -> Server:
    """Serve a model, or several catalogues by name, in the background: see `Server`.

    By default it listens on a free port of this machine alone. Any other address needs both `key`,
    the Server's `.secret` file, and `allow`, a file or folder of Clients' public keys; or else
    `insecure`. `retrain` and `retrain-interactive` are offered only if `protocols` names them, and
    take `iterations` steps: 4 and 8 by default.
    """
    check_whole(1, iterations=iterations, key_bits=key_bits)
    named = models if isinstance(models, Mapping) else {"": models}

    def begin() -> Service:
        sources = {name: _source(each) for name, each in named.items()}
        steps = None if iterations is None else int(iterations)
        secret = None if key is None else keyfiles.load_secret(key)
        return Service(
            Offering(sources, as_list(protocols), (), steps, output_noise, backend, key_bits),
            bind,
            Capacity(workers),
            Admission(secret, () if allow is None else [allow], insecure),
        )

    return Server(begin)


def _source(model: Model | FilePath) -> AnyModel:
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if not isinstance(model, Model):
        raise InputError(f"Serve a Model or the path of one, not a {type(model).__name__}.")
    return model._model
