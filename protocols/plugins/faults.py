"""Saying where in its own code a plug-in failed."""

import os
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from protocols.errors import PluginError

_PROTOCOLS = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_NOT_THE_AUTHORS = (_PROTOCOLS + os.sep, sysconfig.get_path("stdlib"), "<frozen")


def where(stack: traceback.StackSummary, file: str) -> str:
    """The deepest line in the plug-in's file or, failing that, the first outside this package."""
    frames = [frame for frame in reversed(stack) if frame.filename == file]
    frames += [frame for frame in stack if not frame.filename.startswith(_NOT_THE_AUTHORS)]
    return f"{frames[0].filename}, line {frames[0].lineno}" if frames else file


def raised(error: BaseException, what: str, file: str) -> PluginError:
    if isinstance(error, PluginError):  # An outside program's fault, which is placed already.
        return PluginError(error.summary, error.details)
    place = where(traceback.extract_tb(error.__traceback__), file)
    return PluginError(f"{what} raised {type(error).__name__} at {place}", str(error))


@contextmanager
def blamed(what: str, file: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise raised(error, what, file) from error
