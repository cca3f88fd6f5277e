"""What a protocol is: a Client half, a Server half and the function they compute together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import Floats, Ratings, Row
from protocols.descriptor import MAX_ITEMS, SHORT_ITEMS, Declaration, Descriptor
from protocols.errors import InvalidMessage
from protocols.workers import Workers
from reports.meters import Account, Cost

type Model = Any
"""A model of the protocol's `kind`. Each protocol narrows this to that kind's class."""
type IdealFunction = Callable[[Row], list[int]]
"""The ideal function of one model."""
type BlockReference = Callable[[Ratings], Floats]
"""One model's floating-point predictions for some users, as users x items."""


@dataclass(frozen=True)
class Query:
    keys: Sequence[bytes]
    """Public and evaluation keys. Never a secret one. They cross in the first round only, and
    the Server hands them to its half again in each later one."""
    ciphertexts: Sequence[bytes]
    round: int = 0
    conversation: bytes = b""
    """The Server's name for all the rounds of one query. It sets this and `round` itself."""


@dataclass(frozen=True)
class Evaluated:
    """The circuit's output before sanitising. It gives the model away, so no message holds it."""

    raw: Sequence[bytes]
    public_key: bytes
    operations: Mapping[str, int]
    """Homomorphic operations performed, by kind."""
    last: bool = True
    """Heeded only if the protocol does not fix its `rounds`."""
    account: Account = field(default_factory=Account)
    """Parts of the evaluation that have names of their own."""


@dataclass(frozen=True)
class Reply:
    ciphertexts: Sequence[bytes]


@dataclass(frozen=True)
class Limits:
    """The most that an honest party sends in one round, so that the wire can refuse more."""

    query_bytes: int
    reply_bytes: int


@dataclass(frozen=True)
class Session:
    """What the harness knows of its own run. `serve` and `query` have the defaults."""

    returning: bool = False
    """Whether all queries are one Client's, so that both parties may keep state between them."""
    audited: bool = False
    """Whether `security` wants the Client's secret key and view."""
    deadline: float | None = None
    """When the run's time is up, by `time.monotonic`."""


def check_noise(noise: Sequence[int], items: int, largest: int) -> None:
    """Output noise beyond what was declared could wrap the plaintext space."""
    if len(noise) != items:
        raise InputError("The noise must hold one integer for each item.")
    if any(abs(int(e)) > largest for e in noise):
        raise InputError("The noise exceeds the declared `output_noise`. Declare more.")


def quotients(numerators: Sequence[int], denominators: Sequence[int]) -> Floats:
    """A wrong decryption may be too large for a float, and must still reach the report."""
    pairs = zip(numerators, denominators, strict=True)
    return np.array([max(-(d << 64), min(n, d << 64)) / d for n, d in pairs])


class ClientHalf(ABC):
    """One query's Client. Building one makes a fresh key pair, and it encrypts only once."""

    @abstractmethod
    def encrypt(self, row: Row) -> Query: ...

    def follow_up(self, reply: Reply) -> Query:
        """From one round's reply to the next round's query, which holds no keys.

        What it sends, and whether it raises, must not show what the reply decrypts to.
        """
        raise InvalidMessage("The Server asked for another round, and this protocol has one.")

    @abstractmethod
    def decrypt(self, reply: Reply) -> list[int]:
        """The ideal function's integers, after the last round. May raise `Refusal`."""

    def reveal(self) -> Sequence[bytes]:
        """The secret key, for `security` to audit in its own runs. No message may hold it."""
        return ()

    def randomness(self, sender: str, parts: Sequence[bytes]) -> Floats | None:
        """For a scheme that `security` cannot open by itself: see `Plugin.randomness`."""
        return None

    def view(self) -> Sequence[Any] | None:
        """For the same: see `Plugin.view`."""
        return None

    def account(self) -> Account:
        """Parts of its work so far that have names of their own."""
        return Account()

    def close(self) -> None:  # noqa: B027
        """The query has ended, well or not."""


class ServerHalf(ABC):
    """Building one does the work that depends on the model alone. It answers many queries."""

    backend: str | None = None
    """The arithmetic that it runs on, which is not the protocol's if it had to fall back."""
    preparation: Cost | None = None
    """The protocol's own part of building this half, if the rest was only start-up."""

    @abstractmethod
    def evaluate(self, query: Query, noise: Sequence[int] | None = None) -> Evaluated:
        """Compute the ideal function, plus `noise` for each item. May raise `Refusal`."""

    @abstractmethod
    def sanitise(self, evaluated: Evaluated) -> Reply:
        """Leave nothing in the ciphertexts but the output."""

    def forget(self, conversation: bytes) -> None:  # noqa: B027
        """Drop whatever is kept for a query that ended before its last round."""


class Protocol(ABC):
    """One protocol on one scheme. An instance holds only its settings, and so it pickles."""

    name: str
    scheme: ClassVar[str]
    kind: str
    """The kind of model that it serves: a key of `models.kinds.KINDS`. The class has a default."""
    no_noise: ClassVar[str | None] = None
    """Why it takes no output noise, if it takes none."""
    iterations: int | None = None
    """How many steps its Server takes, if that can be chosen."""
    backend: str | None = None
    """The arithmetic that its Server is asked to use, if that can be chosen."""
    key_bits: int | None = None
    """The length of the Client's modulus, if that can be chosen."""
    preferred: ClassVar[bool] = False
    """Whether `query` takes it when a Server offers this protocol on several schemes."""
    most_items: ClassVar[int] = SHORT_ITEMS
    served_by_default: ClassVar[bool] = True
    """False if it is so heavy that `serve` offers it only when it is named."""

    tolerance: float | None = None
    """None if the output is exact. Otherwise, the stars by which it may miss `reference`."""
    lasting_key: bool = False
    """Whether one key of the Client's may serve many queries."""
    keeps_state: bool = False
    """Whether a Client's later queries may differ from her first."""
    top_k: int | None = None
    """If set, the output is the indices of so many items, best first."""
    external: bool = False
    """Whether the parties' work is done by outside programs, whose randomness is their own."""
    other_work: ClassVar[str | None] = None
    """If its work does not fall into the usual phases: the one name that they all get."""

    def rounds(self, declared: Declaration) -> int | None:
        """How many messages the Client sends. None if the parties settle that as they go."""
        return 1

    def serves(self, kind: str) -> bool:
        return kind == self.kind

    def with_kind(self, kind: str) -> Self:
        """The same protocol, for another kind of model that it `serves`."""
        other = copy(self)
        other.kind = kind
        return other

    def with_iterations(self, iterations: int) -> Protocol:
        """A protocol that has `iterations` overrides this."""
        return self

    def within(self, session: Session) -> Protocol:
        """The same protocol, told of the session if that makes a difference to it."""
        return self

    def as_released(self) -> Protocol | None:
        """The same protocol under the first release's parameters, if today's may be others."""
        return None

    def check_output_noise(self, stars: float) -> None:
        if stars and self.no_noise:
            raise InputError(f"{self.name} takes no output noise: {self.no_noise}. Leave it at 0.")

    def check_items(self, items: int) -> None:
        if items > self.most_items:
            further = f" pretrained on bfv takes {MAX_ITEMS:,}." * (self.most_items < MAX_ITEMS)
            raise InputError(
                f"{self.name} on {self.scheme} takes at most {self.most_items:,} items, and there "
                f"are {items:,}.{further}"
            )

    def describe(self, declared: Declaration) -> Descriptor:
        self.check_items(declared.items)
        self.check_output_noise(declared.output_noise)
        parameters = msgspec.to_builtins(self.parameters(declared))
        return Descriptor(self.name, self.scheme, declared, parameters)

    @abstractmethod
    def declare(self, model: Model) -> Declaration:
        """The tightest round bounds that cover this model. Raises `InputError` past a limit."""

    @abstractmethod
    def parameters(self, declared: Declaration) -> msgspec.Struct:
        """Scheme parameters that fit every model and input within the declaration."""

    @abstractmethod
    def limits(self, descriptor: Descriptor) -> Limits: ...

    @abstractmethod
    def client(self, descriptor: Descriptor, workers: Workers) -> ClientHalf:
        """Check the descriptor and make keys. Raises `Refusal` if it is invalid or insecure."""

    @abstractmethod
    def server(self, model: Model, descriptor: Descriptor, workers: Workers) -> ServerHalf:
        """Raises `InputError` if the model exceeds what the descriptor declares."""

    @abstractmethod
    def client_workers(self, descriptor: Descriptor, cores: int) -> int:
        """How many worker processes pay for themselves. With 1 the Client needs none."""

    @abstractmethod
    def server_workers(self, descriptor: Descriptor, cores: int, max_ram: int) -> int:
        """How many workers the Server can use within `max_ram` bytes; at least 1."""

    def least_server_ram(self, descriptor: Descriptor) -> int:
        """The bytes that its workers take however few they are, if that may pass a gigabyte."""
        return 0

    def quick_query_ram(self, descriptor: Descriptor) -> int | None:
        """The bytes of one worker, if it answers within a second or two. Otherwise None."""
        return None

    def server_processes(self, descriptor: Descriptor, workers: int) -> int:
        """How many processes hold that many workers: fewer, if the workers are threads."""
        return workers

    @abstractmethod
    def ideal_function(self, model: Model, declared: Declaration) -> IdealFunction:
        """The ideal function, in plain integers. The decrypted output equals it bit for bit.

        With m items, those of item i are `[i::m]`. Most protocols have one for each. Round the
        model here and not at each call, since `security` asks thousands of times.
        """

    def ideal(self, model: Model, declared: Declaration, row: Row) -> list[int]:
        return self.ideal_function(model, declared)(row)

    @abstractmethod
    def denominator(self, declared: Declaration) -> int:
        """The integer that stands for one star. To read an output, use `predictions`."""

    def predictions(self, declared: Declaration, output: Sequence[int]) -> Floats:
        """What the Client makes of her output: a predicted rating for each item."""
        if max(max(output), -min(output), self.denominator(declared)) < 2**53:  # Doubles hold them.
            return np.array(output, np.float64) / self.denominator(declared)
        return quotients(output, [self.denominator(declared)] * len(output))

    @abstractmethod
    def reference(self, model: Model, row: Row) -> Floats:
        """The floating-point predictions that the ideal function rounds."""

    def block_reference(self, model: Model) -> BlockReference:
        """`reference` for many users at once. A protocol overrides this only to be faster."""
        return lambda users: np.array(
            [self.reference(model, users.row(user)) for user in range(len(users.user_ids))]
        )
