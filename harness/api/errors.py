"""The errors and warnings that the Python API raises."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from parties.errors import PartyError, Refused
from protocols.errors import PluginError, Refusal
from reports.text import escaped


class ServerError(Exception):
    """A party, a plug-in or the network failed, or the Server refused or sent something invalid.

    `busy` is true if it only had no room, so that trying later may work.
    """

    def __init__(self, message: str, busy: bool = False) -> None:
        super().__init__(message)
        self.busy = busy


class CryptoRecWarning(UserWarning):
    """The call worked, but something in its input or its result needs a look."""


def warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(escaped(message), CryptoRecWarning, stacklevel)


@contextmanager
def server_errors() -> Iterator[None]:
    try:
        yield
    except (PartyError, Refusal, PluginError) as error:
        busy = isinstance(error, Refused) and error.reason == "busy"
        raise ServerError(escaped(str(error)), busy) from error
