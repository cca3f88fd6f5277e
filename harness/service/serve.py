"""Serve models in the background until told to stop, on the same Server that `run` meters."""

import atexit
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

import platformdirs
from zmq.utils import z85

from data.errors import InputError
from harness.service.offering import Offering
from parties.net import keyfiles
from parties.net.access import Access
from parties.net.keyfiles import KeyPair, PublicKey
from parties.process.worker_group import Capacity
from parties.server import Server
from parties.serving.budget import Budget
from parties.serving.outcomes import Entry


@dataclass(frozen=True)
class Admission:
    """Who may query, and how often."""

    key: KeyPair | None = None
    allow: Sequence[str | PathLike[str]] = ()
    """Files and folders of public keys. With none, all are admitted."""
    insecure: bool = False
    budget: tuple[int, float] | None = None
    """So many queries for each key in so many seconds."""
    budget_file: Path | None = None
    monitor: Sequence[str | PathLike[str]] = ()
    """Files and folders of the keys that may see the load. With none, all may."""

    def __post_init__(self) -> None:
        if self.budget_file and not self.budget:
            raise InputError("--budget-file needs --budget.")
        if self.budget and not (self.key and self.allow):
            raise InputError(
                "--budget counts by Client key, and anyone can make a new one. Give --curve-key "
                "and --allow too."
            )

    def access(self) -> Access:
        """Reads the keys. Raises InputError if any cannot be read, or if a path holds none."""
        return self._access(keyfiles.load_allowed)

    def readable_access(self) -> tuple[Access, list[str]]:
        """Reads the keys afresh. One that cannot be read is left out, with a sentence on why."""
        faults: list[str] = []

        def load(path: str | PathLike[str]) -> frozenset[PublicKey]:
            keys, more = keyfiles.readable_keys(path)
            faults.extend(more)
            return keys

        return self._access(load), faults

    def _access(self, load: Callable[[str | PathLike[str]], frozenset[PublicKey]]) -> Access:
        allowed, monitors = (
            frozenset[PublicKey]().union(*map(load, paths)) if paths else None
            for paths in (self.allow, self.monitor)
        )
        return Access(self.key, allowed, self.insecure, monitors)

    @property
    def ledger(self) -> Path:
        """By default it is named by the Server's key, so a restart finds it from any folder."""
        assert self.key, "a budget needs one"
        name = f"budget-{z85.decode(self.key.public.z85).hex()[:16]}.sqlite"
        return self.budget_file or platformdirs.user_state_path("cryptorec") / name


class Service:
    """A running Server. Leaving its `with` block finishes the queries already accepted, and an
    exception refuses them. So does the end of the program."""

    def __init__(
        self,
        offering: Offering,
        bind: str = "tcp://127.0.0.1:0",
        capacity: Capacity | None = None,
        admission: Admission | None = None,
        log: Callable[[Entry], None] = lambda _: None,
        *,
        operated: bool = False,
    ) -> None:
        """An `operated` Server can be reloaded, and prepares its offers ahead of their queries."""
        self._offering, self._admission = offering, (admission := admission or Admission())
        self.access, self._reading_keys = admission.access(), threading.Lock()
        self.access.check(bind)
        offers, self.skipped = offering.offers()
        self.budget = Budget(*admission.budget, admission.ledger) if admission.budget else None
        with ExitStack() as stack:
            self.server = stack.enter_context(
                Server(
                    offers,
                    bind,
                    capacity=capacity,
                    access=self.access,
                    log=log,
                    budget=self.budget,
                    reloads=operated,
                    prepares_ahead=operated,
                )
            )
            self._resources = stack.pop_all()
        self.endpoint, self.offers = self.server.endpoint, self.server.listings
        self.guarantees = {offer.listing: offer.guarantee for offer in offers}
        self.most_revealed = [offer.most_revealed for offer in offers]
        self.ended: Future[None] = Future()
        # Python would wait for ever for a thread that is not a daemon, before it ran `atexit`.
        threading.Thread(target=self._serve, name="server", daemon=True).start()
        atexit.register(self.close, finish=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.close(finish=error is None)

    def reload_keys(self) -> list[str]:
        """Admit only the keys that can be read now. Returns a sentence for each that cannot."""
        with self._reading_keys:  # Or an earlier reading could take effect after a later one.
            self.access, faults = self._admission.readable_access()
            self.server.admit(self.access)
        return faults

    def reload_models(self) -> None:
        """After an error, the old ones still serve."""
        offers, skipped = self._offering.offers()
        self.server.reload(offers)
        self.offers, self.skipped = [offer.listing for offer in offers], skipped
        self.guarantees = {offer.listing: offer.guarantee for offer in offers}
        self.most_revealed = [offer.most_revealed for offer in offers]

    def close(self, *, finish: bool = True) -> None:
        """Returns once the workers have ended. It raises whatever stopped the Server early."""
        atexit.unregister(self.close)
        with self._resources:
            try:
                self.server.stop(finish=finish)
                self.ended.result()
            finally:
                if not self.ended.done():  # The wait was interrupted.
                    self.server.stop(finish=False)
                    self.ended.exception()

    def _serve(self) -> None:
        try:
            self.server.serve()
        except BaseException as error:
            self.ended.set_exception(error)
            # Said now, since in a notebook nobody is waiting for it.
            warnings.warn(f"The Server has stopped on {type(error).__name__}.", stacklevel=1)
        else:
            self.ended.set_result(None)
