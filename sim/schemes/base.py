"""What the games and the audits need to know of a scheme. It holds nothing that is not public."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from data.ratings import Floats
from protocols.descriptor import Descriptor
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place
from sim.games.messages import Message, MessageDistinguisher, Reading

Key = TypeVar("Key")
"""A secret key, with the public key that goes with it."""
Opened = TypeVar("Opened")
"""One reply's ciphertexts, with all that the secret key shows of them."""


class Malformed(Exception):
    """Bytes that are not the key or the ciphertext that should be there."""

    def __init__(self, part: str, text: str) -> None:
        super().__init__(part, text)
        self.part, self.text = part, text


@dataclass(frozen=True)
class Probe:
    """A descriptor and a public key under which a reply shows exactly what sanitising added."""

    descriptor: Descriptor
    public_key: bytes
    repeats: int
    variations: int = 0
    """How often to sanitise again with one word of the coins changed."""


class Scheme(ABC, Generic[Key, Opened]):
    checks: ClassVar[tuple[Check, ...]]
    """Those that it adds to the checks of every protocol."""
    query_distinguishers: ClassVar[Mapping[str, MessageDistinguisher]] = {}
    reply_distinguishers: Mapping[str, Callable[[Opened], Reading]]
    candidate_distinguishers: Mapping[str, Callable[[Opened, Opened], Reading]]
    """Each is given a reply, and a candidate model's evaluation of the same query."""
    reply_parts: int
    costly_keys: ClassVar[bool] = False
    long_items: ClassVar[int] = 0
    """If each item has a ciphertext: more items than any batch or table is likely to hold."""
    skips_zeros: ClassVar[bool] = False
    """Whether its Server is meant to save time on small weights. That is then measured, as a limit
    of the threat model, and fails no run."""

    def __init__(self, descriptor: Descriptor, outputs: int) -> None:
        """`outputs` is the number of integers in one reply."""
        self.descriptor, self.outputs = descriptor, outputs

    # Opening. Each of these raises `Malformed` for what it cannot account for.

    @abstractmethod
    def audit_keys(
        self, secrets: Sequence[bytes], keys: Sequence[bytes], evidence: Evidence, place: Place
    ) -> Key: ...

    @abstractmethod
    def audit_query(
        self, key: Key, ciphertexts: Sequence[bytes], evidence: Evidence, place: Place
    ) -> None: ...

    @abstractmethod
    def open_reply(self, key: Key, parts: Sequence[bytes]) -> Opened: ...

    @abstractmethod
    def open_evaluation(self, key: Key, raw: Sequence[bytes]) -> Opened: ...

    @abstractmethod
    def values(self, reply: Opened, evidence: Evidence, place: Place) -> list[int]:
        """The integers in the plaintext, once it is checked to hold nothing else."""

    @abstractmethod
    def audit_reply(
        self, reply: Opened, evaluation: Opened, evidence: Evidence, place: Place
    ) -> None:
        """Examine what sanitising added to the evaluation."""

    @abstractmethod
    def probe(self, key: Key) -> Probe: ...

    @abstractmethod
    def audit_probe(
        self, parts: Sequence[bytes], evaluation: Opened, evidence: Evidence, place: Place
    ) -> None: ...

    def switches(self, evaluation: Opened) -> bool:
        """Whether `audit_switching` has anything to see in a reply to this."""
        return False

    def audit_switching(
        self, reply: Opened, evaluation: Opened, evidence: Evidence, place: Place
    ) -> None:
        """`reply` was made under a probe's key, but under the descriptor that is served."""
        return

    def audit_variations(
        self,
        replies: Sequence[Sequence[bytes]],
        evaluation: Opened,
        evidence: Evidence,
        place: Place,
    ) -> None:
        """Each of a probe's `replies` after the first had one word of its coins changed."""
        return

    @abstractmethod
    def secret_forms(self, secrets: Sequence[bytes]) -> Mapping[str, bytes | int]:
        """The secret key and simple functions of it, by name, to search transcripts for."""

    @abstractmethod
    def entropy_needed(self, ciphertexts: int) -> Mapping[str, int]:
        """The bits that each phase must draw in Python, for a query of so many ciphertexts."""

    def free_bytes(self, query: Message) -> bytes:
        """The bytes of a query that its audit leaves the sender free to choose."""
        return b"".join([*query.keys, *query.ciphertexts])

    def noise(self, reply: Opened) -> Floats | None:
        """None if the scheme has no noise."""
        return None

    def compare(self, reply: Opened, simulated: Opened, evidence: Evidence, place: Place) -> None:
        """Pool what has no distribution in closed form, against the simulator's."""
        return

    # Simulating

    @abstractmethod
    def simulated_key(self) -> Key: ...

    @abstractmethod
    def simulated_query(self, key_sizes: Sequence[int], sizes: Sequence[int]) -> Message: ...

    @abstractmethod
    def public_key(self, key: Key) -> bytes: ...

    @abstractmethod
    def simulated_reply(self, public_key: bytes, values: Sequence[int]) -> list[bytes]: ...

    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The lanes of a reply, and the ciphertexts in each."""
