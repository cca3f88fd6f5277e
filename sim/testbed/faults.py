"""A party that crashes, hangs or refuses an honest request."""

import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from protocols.errors import PluginError


class PartyFault(Exception):
    def __init__(self, party: str, text: str) -> None:
        super().__init__(party, text)
        self.party, self.text = party, text


def failure(error: BaseException) -> str:
    if isinstance(error, PluginError):
        return str(error)[:400].rstrip(".")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    site = "/".join(frame.filename.split("/")[-2:])
    return f"{type(error).__name__} at {site}:{frame.lineno}: {str(error)[:300].rstrip('.')}"


@contextmanager
def killed_after(limit_s: float, kill: Callable[[], None]) -> Iterator[None]:
    """A party's own clock is stopped, so its time limit is kept outside it."""
    timer = threading.Timer(limit_s, kill)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def time_limit(party: str, limit_s: float, kill: Callable[[], None]) -> Iterator[None]:
    """Any error in the block, or its running out of time, is that party's fault."""
    began = time.monotonic()
    try:
        with killed_after(limit_s, kill):
            yield
    except Exception as error:
        text = f"{type(error).__name__}: {str(error).rstrip('.')}"
        if time.monotonic() - began >= 0.99 * limit_s:
            text = f"it hung: one step did not end in {limit_s:,.0f} s"
        raise PartyFault(party, text) from error
