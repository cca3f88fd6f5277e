"""What the reader of a library gives: keys, and the parts of a message that they explain."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from data.ratings import Floats
from sim.evidence.fields import Field
from sim.evidence.findings import Log


def octets(data: bytes, bare: bool = False) -> Field:
    return Field(np.frombuffer(data, np.uint8), 256, bare)


class ReadKey(ABC):
    owner: str
    """The party that holds it."""

    @abstractmethod
    def audit_parameters(self, log: Log) -> None: ...

    @abstractmethod
    def audit_secret(self, log: Log) -> None: ...

    @abstractmethod
    def secret_forms(self) -> Mapping[str, bytes | int]: ...


@dataclass(frozen=True)
class PublicPart:
    """A public key, or a ciphertext that no known key opens."""

    form: bytes
    """What may follow a secret in it, such as which rotation keys it holds."""
    sample: bytes = b""


class Hiding(NamedTuple):
    """Values that follow the model, beside the spread of the randomness that is added to them."""

    what: str
    shifts: Floats
    """Between twin models on the same coins, in standard deviations of that randomness."""
    unrepeated: Floats
    """The same between two answers of one model, which is 0 if the coins really were the same."""


class Ciphertext(ABC):
    """A ciphertext under a known key."""

    key: ReadKey
    noisy: bool = False

    @property
    @abstractmethod
    def identity(self) -> bytes:
        """Bytes of fixed length that tell it from any other."""

    @abstractmethod
    def public_fields(self) -> dict[str, Field]: ...

    @abstractmethod
    def plaintext_fields(self) -> dict[str, Field]:
        """All that it decrypts to, whether or not the plug-in reads it."""

    @abstractmethod
    def randomness_fields(self) -> dict[str, Field]:
        """What else the secret key shows."""

    @classmethod
    @abstractmethod
    def audit_encryption(cls, each: Sequence[tuple[str, Self]], log: Log) -> None:
        """Examine fresh encryptions under one key, each with its place in the message."""

    @abstractmethod
    def audit_repeats(self, others: Sequence[Self], log: Log) -> None:
        """Require fresh randomness in the same ciphertext of other answers to the query."""

    @abstractmethod
    def hiding(self, fresh: Sequence[Self], again: Self, twins: Sequence[Self]) -> Iterator[Hiding]:
        """`again` and `twins` were made on the coins of this one, and `fresh` on others."""
