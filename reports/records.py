"""What every result record shares, and its JSON form."""

from typing import Literal

import msgspec

SCHEMA = 1
"""Goes up when a key is removed or changes its meaning. Added keys leave it alone."""


ScoreUnit = Literal["stars", "ranks"]
"""What a model's scores are: ratings on the catalogue's scale, or numbers that only rank."""


class Machine(msgspec.Struct, frozen=True, kw_only=True):
    """Enough to compare two records, and nothing that names a person, a host or a path."""

    system: str
    architecture: str
    cpu: str
    cores: int
    """Those this process may use."""
    ram_bytes: int


class Record(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    """One command's result. Each subclass gives its own `tag`, which the JSON holds as `kind`."""

    schema: int = SCHEMA
    machine: Machine
    versions: dict[str, str]
    """Of Python, this package and its libraries."""

    @property
    def failures(self) -> list[str]:
        """One sentence for each check that failed."""
        return []

    @property
    def unsettled(self) -> list[str]:
        """One sentence for each thing that the user required to be established, and is not."""
        return []


class RecordError(ValueError):
    """The JSON is not a record that this version can read."""


class _Header(msgspec.Struct):
    schema: int


def to_json(record: Record) -> bytes:
    return msgspec.json.format(msgspec.json.encode(record), indent=2) + b"\n"


def from_json[Kind: Record](content: bytes, kind: type[Kind]) -> Kind:
    try:
        schema = msgspec.json.decode(content, type=_Header).schema
        if schema != SCHEMA:
            raise RecordError(
                f"The record has schema {schema}, and this version reads schema {SCHEMA}. "
                "Make it again, or read it with the version that wrote it."
            )
        return msgspec.json.decode(content, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise RecordError(f"This is not a valid {kind.__name__}: {error}.") from None
