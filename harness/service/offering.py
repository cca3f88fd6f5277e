"""From model files and the chosen protocols to a Server's offers."""

import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from data.errors import InputError
from data.mapped import is_mapped
from data.ratings import Catalogue
from parties.net import wire
from parties.offer import Offer, declare
from protocols import registry
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.kind import AnyModel
from protocols.models.kinds import kind_of

type Source = AnyModel | str | os.PathLike[str]
"""A model, or the path of its file."""


class Offering:
    """Plug-ins are loaded once, here. Models are read again each time that `offers` is called."""

    def __init__(
        self,
        models: Source | Mapping[str, Source],
        protocols: Sequence[registry.Name] = (),
        schemes: Sequence[str] = (),
        iterations: int | None = None,
        output_noise: float = 0.0,
        backend: str | None = None,
        key_bits: int | None = None,
    ) -> None:
        self._models = models if isinstance(models, Mapping) else {"": models}
        _check_names(list(self._models))
        chosen = registry.select(protocols, schemes)
        self._protocols = chosen if protocols else []
        self._schemes, self.output_noise = schemes, output_noise
        self._wanted = registry.Selection(protocols, schemes, None, iterations, backend, key_bits)

    def offers(self) -> tuple[list[Offer], list[str]]:
        """Also a sentence for each protocol that would be offered by default, but cannot be."""
        shelf, offers, skipped = _Shelf(), list[Offer](), list[str]()
        for name, source in self._models.items():
            offers += self._offers(name, source, shelf, skipped)
        _check_all_offered(offers, [protocol.name for protocol in self._protocols], self._schemes)
        registry.check_options([offer.protocol for offer in offers], self._wanted)
        return offers, skipped

    def _offers(self, name: str, source: Source, shelf: _Shelf, skipped: list[str]) -> list[Offer]:
        model = storage.load(Path(source)) if isinstance(source, str | os.PathLike) else source
        fetch, offers, reasons = shelf.put(model), [], []
        chosen = _chosen(kind_of(model).name, self._protocols, self._schemes)
        chosen = registry.taking(len(model.catalogue), chosen, each=bool(self._protocols))
        for protocol in registry.configured(chosen, self._wanted):
            try:
                declared = declare(protocol, model, self.output_noise)
                offer = Offer(protocol, model, declared=declared, catalogue=name, fetch=fetch)
                offer.serve_released_clients(model)
                offers.append(offer)
            except InputError as error:
                choice = wire.Choice(protocol.name, protocol.scheme, name)
                reasons.append(f"Cannot offer {choice}. {error}")
        if not offers or (reasons and (self._protocols or self._schemes)):
            raise InputError(reasons[0])
        skipped += reasons
        return offers


class _Shelf:
    """Models wait in a nameless temporary file: they take no RAM, and nobody can replace one."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        # It lasts for as long as any offer can still fetch from it.
        weakref.finalize(self, _close, self._file)
        self._lock = threading.Lock()

    def put(self, model: AnyModel) -> Callable[[], AnyModel]:
        aside: list[object] = []

        def set_aside(value: object) -> int | None:
            """A mapped array is in such a file already. Every offer holds the catalogue anyway."""
            if not (is_mapped(value) or isinstance(value, Catalogue)):
                return None
            aside.append(value)
            return len(aside) - 1

        try:
            start = self._file.seek(0, os.SEEK_END)
            pickler = pickle.Pickler(self._file, protocol=5)
            pickler.persistent_id = set_aside  # type: ignore[method-assign]
            pickler.dump(model)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot copy the model to {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with room."
            ) from None

        def fetch() -> AnyModel:
            with self._lock:
                self._file.seek(start)
                unpickler = pickle.Unpickler(self._file)
                unpickler.persistent_load = aside.__getitem__  # type: ignore
                copy: AnyModel = unpickler.load()
            return copy

        return fetch


def _close(file: IO[bytes]) -> None:
    """After a write to a full disk, closing fails too."""
    with suppress(OSError):
        file.close()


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
