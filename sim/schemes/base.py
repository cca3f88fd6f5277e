"""What the games and the audits need of a scheme. A `Scheme` holds nothing that is not public."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from numpy.typing import NDArray

from data.ratings import Floats
from protocols.descriptor import Descriptor
from sim.evidence import needs
from sim.evidence.audit import Audit
from sim.evidence.fields import View
from sim.evidence.findings import Log
from sim.evidence.messages import (
    QUERY_DISTINGUISHERS,
    REPLY_DISTINGUISHERS,
    Game,
    Message,
    MessageDistinguisher,
    Reading,
)
from sim.schemes.sizes import Sizes
from sim.schemes.variants import Controls


class Malformed(Exception):
    """Bytes that are not the key or the ciphertext that should be there."""

    def __init__(self, part: str, text: str) -> None:
        super().__init__(part, text)
        self.part, self.text = part, text


@dataclass(frozen=True)
class Traits:
    """What the test bed may take for granted about a scheme's parties."""

    known_format: bool = True
    """Each part of a message has a known length and meaning, and so has its plaintext."""
    sanitises_apart: bool = True
    """Evaluating draws no randomness and keeps no state, and sanitising is a step of its own."""
    takes_any_model: bool = True
    """Its Server must bear weights of zero, and any fixed point or scale that is declared."""
    costly_keys: bool = False
    skips_zeros: bool = False
    """Its Server is meant to save time on small weights. That is then a limit of the threat
    model, and fails no run."""


class Watcher:
    """Runs in each party's process, and follows what a library does there."""

    def collect(self) -> Any:
        """What it saw since the last call."""
        return None

    def repeating(self, name: bytes) -> AbstractContextManager[None]:
        """Within blocks of one `name`, the library's own randomness is the same."""
        return nullcontext()


@dataclass(frozen=True, eq=False)
class Revealed:
    """What one party's process tells the audits by pipe. It is in no message."""

    party: str
    secrets: Sequence[bytes] = ()
    sight: Any = None
    """From the scheme's `Watcher`."""
    view: Sequence[NDArray[Any]] | None = None
    randomness: Callable[[str, Sequence[bytes]], Floats | None] | None = None
    """This and `view` are a plug-in's hooks."""
    sent: Sequence[bytes] = ()
    """The Client's payloads, among which her public keys are."""


class Sanitiser(Protocol):
    """Has the real Server sanitise one evaluation again, under any descriptor and public key."""

    def again(self, descriptor: Descriptor, key: bytes, count: int) -> list[Sequence[bytes]]: ...

    def varied(self, descriptor: Descriptor, key: bytes, count: int) -> list[Sequence[bytes]]:
        """One reply, and up to `count` more that each have one word of its coins changed."""


class SanitisingProbe:
    """Replies that were made to show what sanitising adds. Each method serves one audit."""

    def audit_rerandomising(self, log: Log) -> None: ...

    def audit_plaintext(self, log: Log) -> None: ...

    def audit_entropy(self, log: Log) -> None: ...


class Scheme[Key, Opened](ABC):
    traits: ClassVar[Traits]
    sizes: ClassVar[Sizes]
    watcher: ClassVar[Callable[[], Watcher]] = Watcher
    meets: ClassVar[frozenset[needs.Need]] = frozenset(
        {needs.SECRET_KEY, needs.READABLE_KEY, needs.QUERY_RANDOMNESS, needs.VIEW}
    )
    """What it gives the audits for every protocol."""
    audits: ClassVar[tuple[Audit, ...]] = ()
    """Those that it adds to the audits of every protocol."""
    games: ClassVar[tuple[Game, ...]] = ("ind-cpa", "two-models")
    query_distinguishers: ClassVar[Mapping[str, MessageDistinguisher]] = QUERY_DISTINGUISHERS
    reply_byte_distinguishers: ClassVar[Mapping[str, MessageDistinguisher]] = REPLY_DISTINGUISHERS
    reply_parts: int = 0
    """The ciphertexts in a reply, or 0 if that is not known."""

    def __init__(self, descriptor: Descriptor, outputs: int) -> None:
        """`outputs` is the number of integers in one reply."""
        self.descriptor, self.outputs = descriptor, outputs

    # Opening. Each of these raises `Malformed` for what it cannot account for.

    @abstractmethod
    def open_keys(self, client: Revealed, keys: Sequence[bytes]) -> Key: ...

    def with_server(self, key: Key, server: Revealed) -> Key:
        """The key for one exchange, given what the Server's process showed in it."""
        return key

    @abstractmethod
    def open_query(self, key: Key, parts: Sequence[bytes]) -> Any: ...

    @abstractmethod
    def open_reply(self, key: Key, parts: Sequence[bytes]) -> Opened: ...

    def open_evaluation(self, key: Key, raw: Sequence[bytes]) -> Any:
        """What the Server had before sanitising, if that is a step of its own."""
        return None

    def values(self, reply: Opened) -> list[int]:
        """The integers in the plaintext, if its format is known."""
        return []

    def probes(
        self, key: Key, evaluation: Opened, sanitiser: Sanitiser, vary: bool
    ) -> Iterator[SanitisingProbe]:
        """With `vary`, they also show where each of the Server's coins goes."""
        return iter(())

    def key_meets(self, key: Key) -> set[needs.Need]:
        """What this key gives the audits, beyond `meets`."""
        return set()

    def query_meets(self, query: Any) -> set[needs.Need]:
        return set()

    # The scheme's part in the audits of every protocol. Each bears its audit's name.

    @abstractmethod
    def audit_parameters(self, key: Key, log: Log) -> None: ...

    @abstractmethod
    def audit_secret_key(self, key: Key, log: Log) -> None: ...

    @abstractmethod
    def audit_encryption(self, query: Any, log: Log) -> None: ...

    def audit_plaintext(self, reply: Opened, log: Log) -> None:
        """Require that the plaintext holds nothing but its `values`."""
        return

    @abstractmethod
    def audit_rerandomising(self, reply: Opened, evaluation: Opened, log: Log) -> None: ...

    def audit_repeats(self, repeats: Repeats[Opened], log: Log) -> None:
        """Re-randomising, for a scheme that shows no evaluation to compare a reply with."""
        return

    @abstractmethod
    def secret_forms(self, party: Revealed) -> Mapping[str, bytes | int]:
        """A party's secret keys and simple functions of them, by name, to search messages for."""

    def entropy_needed(self, ciphertexts: int) -> Mapping[str, int] | None:
        """The bits that each phase must draw in Python, for a query of so many ciphertexts."""
        return None

    def free_bytes(self, query: Message) -> bytes:
        """The bytes of a query that its audit leaves the sender free to choose."""
        return b"".join([*query.keys, *query.ciphertexts])

    def unpacked(self, opened: Any, log: Log) -> Sequence[tuple[str, bytes]]:
        """What an opened message holds in compressed or encoded form, by name, to search too."""
        return ()

    def holds_ciphertexts(self, reply: Opened) -> bool:
        return True

    def view(self, key: Key, messages: Sequence[Any], viewer: str) -> View:
        """All that a party can compute from the opened messages that it received. Only a scheme
        without a `known_format` needs this."""
        raise NotImplementedError

    def needs_client(self, key: Key, replies: Sequence[Opened]) -> bool:
        """Whether the Client's view has more than can be opened without running her."""
        return False

    # Playing

    def as_played(self, message: Message, opened: Any) -> Message:
        """The message as the distinguishers of bytes read it."""
        return message

    @abstractmethod
    def controls(self, evaluation: Opened) -> Controls:
        """The broken variants that the distinguishers must catch."""


class SimulatedScheme[Key, Opened](Scheme[Key, Opened]):
    """A scheme for which the paper's simulators are built."""

    games = ("server-view", "client-view", "ind-cpa", "circuit-privacy", "two-models")
    reply_distinguishers: Mapping[str, Callable[[Opened], Reading]]
    candidate_distinguishers: Mapping[str, Callable[[Opened, Opened], Reading]]
    """Each is given a reply, and a candidate model's evaluation of the same query."""
    drawn_variants: ClassVar[tuple[str, ...]] = ()
    """The broken variants whose noise is counted for a histogram."""

    def noise(self, reply: Opened) -> Floats | None:
        """None if the scheme has no noise."""
        return None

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


# What a scheme's own audits may take, besides its probes.


@dataclass(frozen=True, eq=False)
class KeyPair[Key]:
    """The keys of one query."""

    scheme: Scheme[Key, Any]
    key: Key
    sent: Sequence[bytes]
    client: Revealed
    lasting: bool
    """Whether they are declared to serve many queries."""


@dataclass(frozen=True, eq=False)
class Sanitised[Opened]:
    """One reply, and the evaluation that it was made from."""

    scheme: Scheme[Any, Opened]
    reply: Opened
    evaluation: Opened


@dataclass(frozen=True, eq=False)
class BesideSimulated[Opened]:
    reply: Opened
    simulated: Opened


@dataclass(frozen=True, eq=False)
class Repeats[Opened]:
    """One query, answered many times. Each answer is a list of replies, one for each round that
    the Server went through with."""

    scheme: Scheme[Any, Opened]
    query: Sequence[Any]
    """Its opened messages."""
    first: Sequence[Opened]
    """The replies that the Client had."""
    one_server: Sequence[Sequence[Opened]]
    new_servers: Sequence[Sequence[Opened]]
    """Each from a Server that was prepared anew."""
    same_coins: Sequence[Sequence[Opened]]
    """On one set of coins: two answers from the model, and then one from each of its twins."""
    views: Sequence[Sequence[Sequence[NDArray[Any]]]] = ()
    """From the hook `view`: those on fresh coins, and those in the order of `same_coins`."""
