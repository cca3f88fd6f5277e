"""Serve models until told to stop, on the same Server that `run` meters."""

import os
import pickle
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias

from data.errors import InputError
from parties.net import wire
from parties.net.access import Access
from parties.net.keyfiles import KeyPair, PublicKey
from parties.offer import Offer, declare
from parties.process.worker_group import Capacity
from parties.server import Entry, Server
from protocols import registry
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.kind import AnyModel
from protocols.models.kinds import kind_of

Source: TypeAlias = AnyModel | str | os.PathLike[str]
"""A model, or the path of its file."""


class Service:
    """A Server that is running in the background."""

    def __init__(self, server: Server, running: Future[None], skipped: list[str]) -> None:
        self._server, self._running = server, running
        self.endpoint = server.endpoint
        self.offers: Sequence[wire.Listing] = server.listings
        self.skipped = skipped
        """A sentence for each protocol that would be offered by default, but cannot be."""
        self.workers, self.concurrent = server.workers, server.concurrent
        self.frame_limit = server.frame_limit

    def stop(self, *, finish: bool = True) -> None:
        """Take no more queries, and answer or refuse those accepted. Safe in a signal handler."""
        self._server.stop(finish=finish)

    def wait(self) -> None:
        """Block until it has stopped."""
        self._running.result()


@contextmanager
def serving(
    models: Source | Mapping[str, Source],
    bind: str = "tcp://127.0.0.1:0",
    *,
    protocols: Sequence[registry.Name] = (),
    schemes: Sequence[str] = (),
    iterations: int | None = None,
    workers: int | None = Capacity.workers,
    queue: int = Capacity.queue,
    max_ram: int = Capacity.max_ram,
    timeout: float | None = Capacity.timeout,
    output_noise: float = 0.0,
    key: KeyPair | None = None,
    allow: frozenset[PublicKey] | None = None,
    insecure: bool = False,
    log: Callable[[Entry], None] = lambda _: None,
) -> Iterator[Service]:
    """Serve one model as the unnamed catalogue, or several by name.

    Leaving the block finishes the queries already accepted; an exception refuses them.
    """
    access, capacity = Access(key, allow, insecure), Capacity(workers, queue, max_ram, timeout)
    access.check(bind)
    named = models if isinstance(models, Mapping) else {"": models}
    _check_names(list(named))
    wanted = registry.select(protocols) if protocols else []
    registry.select(protocols, schemes)
    with ExitStack() as stack:
        shelf = _Shelf(stack)
        offers: list[Offer] = []
        skipped: list[str] = []
        for name, source in named.items():
            offers += _offers(
                name, source, wanted, schemes, iterations, output_noise, shelf, skipped
            )
        _check_all_offered(offers, [protocol.name for protocol in wanted], schemes)
        registry.check_iterations([offer.protocol for offer in offers], iterations)
        server = stack.enter_context(
            Server(offers, bind, capacity=capacity, access=access, log=log)
        )
        running = stack.enter_context(ThreadPoolExecutor(1, "server")).submit(server.serve)
        service = Service(server, running, skipped)
        try:
            yield service
            service.stop()
            service.wait()
        except BaseException:
            service.stop(finish=False)
            raise


class _Shelf:
    """Models wait in a nameless temporary file: they take no RAM, and nobody can replace one."""

    def __init__(self, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._lock = threading.Lock()

    def put(self, model: AnyModel) -> Callable[[], AnyModel]:
        try:
            start = self._file.seek(0, os.SEEK_END)
            pickle.dump(model, self._file, protocol=5)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot copy the model to {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with room."
            ) from None

        def fetch() -> AnyModel:
            with self._lock:
                self._file.seek(start)
                copy: AnyModel = pickle.load(self._file)
            return copy

        return fetch


def _check_names(catalogues: list[str]) -> None:
    if not catalogues:
        raise InputError("Give at least one model to serve.")
    for name in catalogues:
        if len(name) > wire.MAX_NAME or not name.isprintable():
            raise InputError(
                f"{name!r} cannot name a catalogue. Use up to {wire.MAX_NAME} printable characters."
            )


def _check_all_offered(
    offers: list[Offer], protocols: Sequence[str], schemes: Sequence[str]
) -> None:
    offered = {name for offer in offers for name in (offer.choice.protocol, offer.choice.scheme)}
    for name in (*protocols, *schemes):
        if name not in offered:
            raise InputError(f"None of these models can be served with {name}. Leave it out.")


def _offers(
    name: str,
    source: Source,
    protocols: Sequence[Protocol],
    schemes: Sequence[str],
    iterations: int | None,
    output_noise: float,
    shelf: _Shelf,
    skipped: list[str],
) -> list[Offer]:
    model = storage.load(Path(source)) if isinstance(source, str | os.PathLike) else source
    fetch, offers, reasons = shelf.put(model), [], []
    chosen = _chosen(kind_of(model).name, protocols, schemes)
    for protocol in registry.iterated(chosen, None, default=iterations):
        try:
            declared = declare(protocol, model, output_noise)
            offers.append(Offer(protocol, model, declared=declared, catalogue=name, fetch=fetch))
        except InputError as error:
            choice = wire.Choice(protocol.name, protocol.scheme, name)
            reasons.append(f"Cannot offer {choice}. {error}")
    if not offers or (reasons and (protocols or schemes)):
        raise InputError(reasons[0])
    skipped += reasons
    return offers


def _chosen(kind: str, protocols: Sequence[Protocol], schemes: Sequence[str]) -> list[Protocol]:
    able = registry.serving(kind)
    chosen = [
        protocol
        for protocol in (registry.serving(kind, protocols) if protocols else able)
        if (protocols or protocol.served_by_default) and (not schemes or protocol.scheme in schemes)
    ]
    if not chosen:
        choices = ", ".join(f"{protocol.name} on {protocol.scheme}" for protocol in able)
        raise InputError(
            f"No chosen protocol and scheme serves a model of kind {kind}. Choose from: {choices}."
        )
    return chosen
