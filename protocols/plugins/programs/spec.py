"""The TOML file that names a protocol's two programs."""

import os
import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import msgspec

from data.errors import InputError
from protocols.plugins.plugin import Plugin

VERSION = 1
_MOST_BYTES = 1 << 20


class Spec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    version: int
    name: str
    client: str | list[str]
    server: str | list[str]
    timeout: Annotated[float, msgspec.Meta(gt=0)] | None = None
    """The most seconds that a program may work before it next waits for the harness."""
    tolerance: float = Plugin.tolerance
    max_bytes: int = Plugin.max_bytes
    returns_top_k: int | None = None
    lasting_key: bool = False
    keeps_state: bool = False

    def __post_init__(self) -> None:
        for party in "client", "server":
            words = self.command(party)
            if not words or not words[0] or any("\0" in word for word in words):
                raise ValueError(f"`{party}` is not a command")

    def command(self, party: str) -> list[str]:
        """A string is split as a shell would, but no shell runs it."""
        given = self.client if party == "client" else self.server
        return shlex.split(given) if isinstance(given, str) else given


def read(path: Path) -> Spec:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError("it is over 1 MB")
        utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        table = tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
        if table.get("version") != VERSION:
            raise ValueError(f"it needs the line `version = {VERSION}`, which this release reads")
        return msgspec.convert(table, Spec)
    except OSError as error:
        cause = error.strerror or str(error)
    except UnicodeDecodeError:
        cause = "it is not UTF-8 text"
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        cause = str(error)
    raise InputError(f"Cannot read the protocol {path}: {cause.rstrip('.')}.")


def files(path: Path) -> list[Path]:
    """The file itself, and each file that a word of its commands names."""
    spec = read(path)
    named = [path.parent / word for party in ("client", "server") for word in spec.command(party)]
    return [path, *(each for each in named if os.path.isfile(each))]
