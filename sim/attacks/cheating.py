"""What a Client gains by breaking the protocol, against the real Server's half.

She is outside the paper's model, so these are measurements. With `M = A Q^T`, a reply to the vector
`r` holds a known multiple of `r M`, plus what a query of zeros would get.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from data.ratings import STARS, Catalogue, Indices, Row
from parties import coins
from protocols.errors import Refusal
from protocols.he.bfv.protocol import BfvProtocol
from protocols.interface import Protocol, Query
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.linear import fixed_point
from protocols.models.linear.model import denominator
from protocols.workers import InlineWorkers
from reports.security.record import Cheating
from sim.scenarios import fixed
from sim.schemes.bfv import client_audit, encoding
from sim.schemes.bfv.scheme import Bfv
from sim.schemes.bfv.setting import Key
from sim.schemes.paillier import arithmetic
from sim.schemes.paillier.arithmetic import centred, signed_digits
from sim.schemes.paillier.scheme import Paillier
from sim.testbed.faults import failure

_Gain = tuple[str, Mapping[str, float]]
"""In words, and in figures."""
LEAST_QUERIES = 64
"""A smaller budget of queries leaves these attacks out."""
_NOISE = 0.001
_LARGE_RATING = 2**13
_ONE_RATING = Row(np.array([0]), np.array([STARS.high], float))


def attacks(protocol: Protocol) -> list[tuple[Protocol, str]]:
    """Those that apply to it, each a task for `run`."""
    linear = protocol.kind == CRYPTOREC.name and not protocol.iterations
    names = _ATTACKS.get(protocol.scheme, ()) if linear else ()
    return [(protocol, name) for name in names]


def run(task: tuple[Protocol, str]) -> Cheating:
    protocol, name = task
    try:
        result, figures = _ATTACKS[protocol.scheme][name](protocol)
    except Exception as error:
        result, figures = f"It could not run: {failure(error)}.", {}
    return Cheating(
        name=name,
        protocol=protocol.name,
        scheme=protocol.scheme,
        result=result,
        measured={key: float(figure) for key, figure in figures.items()},
    )


class _Client(ABC):
    """She encrypts any integers that she likes. `truth` only scores what she reads."""

    def __init__(self, protocol: Protocol, items: int, dim: int, noise: float = 0.0) -> None:
        names = tuple(map(str, range(items)))
        model = CRYPTOREC.small(Catalogue(names, names, STARS), dim)
        self.declared = msgspec.structs.replace(protocol.declare(model), output_noise=noise)
        self._protocol, self._descriptor = protocol, protocol.describe(self.declared)
        self._server = protocol.server(model, self._descriptor, InlineWorkers())
        weights = fixed_point.quantise(model, self.declared)
        self.truth = weights.A.astype(np.int64) @ weights.Q.T
        self.queries = 0

    @abstractmethod
    def products(self, r: Mapping[int, int], expected: Sequence[int]) -> list[int]:
        """`r M`, to within the output noise. It must not be far from `expected`."""

    def _reply(self, query: Query) -> Sequence[bytes]:
        self.queries += 1
        noise = coins.output_noise(self._protocol, self.declared, coins.fresh_seed())
        return self._server.sanitise(self._server.evaluate(query, noise)).ciphertexts


class _PaillierClient(_Client):
    def __init__(self, protocol: Protocol, items: int, dim: int, noise: float = 0.0) -> None:
        super().__init__(protocol, items, dim, noise)
        self.scheme = Paillier(self._descriptor, items)
        self._key = self.scheme.simulated_key()
        self._base = self._plaintexts({})

    def packed(self, r: Mapping[int, int]) -> list[int]:
        """For each ciphertext of the reply, its slots of `r M` as one signed integer."""
        pairs = zip(self._plaintexts(r), self._base, strict=True)
        return [centred(x - base, self._key.n) for x, base in pairs]

    def products(self, r: Mapping[int, int], expected: Sequence[int]) -> list[int]:
        bits, found = self.scheme.slot_bits, []
        for number, block in zip(self.packed(r), self.scheme.blocks, strict=True):
            rest = number - _number([expected[i] for i in block], bits)
            found += signed_digits(rest, bits, len(block))
        return [a + b for a, b in zip(found, expected, strict=True)]

    def _plaintexts(self, r: Mapping[int, int]) -> list[int]:
        n, inputs = self._key.n, range(self.declared.items + 1)
        sent = arithmetic.encode(n, [1 + r.get(i, 0) * n for i in inputs])
        reply = self._reply(Query([self.scheme.public_key(self._key)], sent))
        return self.scheme.open_reply(self._key, reply).plaintexts


class _BfvClient(_Client):
    """Her other inputs are zero, which turns any re-training step off."""

    def __init__(self, protocol: BfvProtocol, items: int, dim: int, noise: float = 0.0) -> None:
        super().__init__(protocol, items, dim, noise)
        self._scheme = Bfv(self._descriptor, items)
        self._half = protocol.client(self._descriptor, InlineWorkers())
        self._keys = self._half.encrypt(_ONE_RATING).keys
        self.modulus = math.prod(self._scheme.setting.plain_moduli)
        self.factor = protocol.denominator(self.declared) // denominator(self.declared)
        self._base = self._values({})

    def differences(self, r: Mapping[int, int]) -> list[int]:
        return [x - base for x, base in zip(self._values(r), self._base, strict=True)]

    def products(self, r: Mapping[int, int], expected: Sequence[int]) -> list[int]:
        pairs = zip(self.differences(r), expected, strict=True)
        return [e + centred(x - e * self.factor, self.modulus) // self.factor for x, e in pairs]

    def _values(self, r: Mapping[int, int]) -> list[int]:
        instance, setting, sent = self._half.instance, self._scheme.setting, []
        for lane, t in enumerate(setting.plain_moduli):
            vector = np.array([r.get(i, 0) % t for i in range(self.declared.items)])
            first = instance.layout.at_sources(vector, 0)
            slots = [first, *[0 * first] * (sum(instance.input_blocks.values()) - 1)]
            sent += [self._half.secret_key.encrypt(lane, each) for each in slots]
        key = _key(self._scheme, self._half.reveal())
        reply = self._scheme.open_reply(key, self._reply(Query(self._keys, sent)))
        return self._scheme.values(reply)


def _copy_all(client: _PaillierClient) -> _Gain:
    """Any `d` rows span `M`, so `d` entries fix each other row. The reply's last ciphertext has
    empty slots, into which she shifts more rows, and she peels them off one by one."""
    (items, _), dim, scheme = client.truth.shape, client.declared.dim, client.scheme
    bits, last = scheme.slot_bits, scheme.blocks[-1]
    rows = [np.array(client.products({item: 1}, [0] * items)) for item in range(dim)]
    basis = np.array(rows, float)
    at_once = (len(scheme.blocks[0]) - len(last)) // dim + 1
    while len(rows) < items:
        chosen = range(len(rows), min(items, len(rows) + at_once))
        number = client.packed({item: 1 << i * dim * bits for i, item in enumerate(chosen)})[-1]
        for _ in chosen:
            shares = np.linalg.lstsq(basis[:, last[:dim]].T, signed_digits(number, bits, dim))[0]
            rows.append(np.rint(shares @ basis).astype(np.int64))
            number = number - _number(rows[-1][last].tolist(), bits) >> dim * bits
    exact = _exact(np.array(rows), client.truth)
    result = (
        f"{client.queries} queries copy {exact:.0%} of a {items}-item model exactly, at d = {dim}. "
        f"Asking for one row at a time takes {items + 1}."
    )
    return result, {"items": items, "dim": dim, "queries": client.queries, "exact": exact}


def _rows_in_one_reply(client: _BfvClient) -> _Gain:
    """The plaintext space is far larger than an entry of `M`, whose size the descriptor bounds."""
    declared = client.declared
    bits = 2 * declared.weight_bits + declared.bounds.column + 1
    count = max(1, (client.modulus.bit_length() - 1) // bits)
    undo = pow(client.factor, -1, client.modulus)
    packed = client.differences({item: 1 << item * bits for item in range(count)})
    read = np.array(
        [signed_digits(centred(x * undo, client.modulus), bits, count) for x in packed]
    ).T
    exact = _exact(read, client.truth[:count])
    rows = f"{count} row{'s' * (count > 1)}"
    return f"One reply gives {rows} of A Q^T, {exact:.0%} exact.", {"rows": count, "exact": exact}


def _through_noise(client: _Client) -> _Gain:
    """An honest rating gives the row roughly, and a huge one drowns the noise in what is left."""
    steps, items = client.declared.rating_steps, client.declared.items
    honest, huge = int(STARS.high) * steps, _LARGE_RATING * steps
    rough = [round(x / honest) for x in client.products({0: honest}, [0] * items)]
    fine = [round(x / huge) for x in client.products({0: huge}, [x * huge for x in rough])]
    before, after = (_exact(np.array(row), client.truth[0]) for row in (rough, fine))
    result = (
        f"Under output noise of {_NOISE}, a rating of {_LARGE_RATING:,} reads {after:.0%} of a row "
        f"exactly, where an honest one reads {before:.0%}."
    )
    return result, {"output_noise": _NOISE, "exact": after, "exact_if_honest": before}


def _all_ones_key(protocol: BfvProtocol) -> _Gain:
    """Under it the Server's encryption of zero rounds to nothing, so `c1` is the evaluation's."""
    scenario = fixed.small(protocol, 1)
    [scene], descriptor = scenario.scenes, scenario.descriptor
    scheme, half = (
        Bfv(descriptor, scenario.declared.items),
        protocol.client(descriptor, InlineWorkers()),
    )
    ring, query = scheme.setting.key_ring, half.encrypt(scene.row)
    ones = encoding.write(np.ones((2, len(ring.primes), ring.degree), np.int64), ring.primes)
    query = replace(query, keys=[ones, *query.keys[1:]])
    servers = [protocol.server(model, descriptor, InlineWorkers()) for model in scene.models]
    try:
        evaluations = [server.evaluate(query) for server in servers]
        sent = servers[0].sanitise(evaluations[0]).ciphertexts
    except Refusal:
        return "The Server refuses the key.", {"accepted": 0}
    key, look = _key(scheme, half.reveal()), scheme.candidate_distinguishers["re-evaluated-c1"]
    right, wrong = (
        look(scheme.open_reply(key, sent), scheme.open_evaluation(key, each.raw)).features[0]
        for each in evaluations
    )
    result = (
        f"The Server accepts it. The reply's c1 then matches {right:.0%} of her own evaluation of "
        f"the true model, and {wrong:.0%} of another's with the same output."
    )
    return result, {"accepted": 1, "match_true_model": right, "match_other_model": wrong}


_ATTACKS: Mapping[str, Mapping[str, Callable[[Any], _Gain]]] = {
    "paillier": {
        "packed-rows": lambda protocol: _copy_all(_PaillierClient(protocol, 240, 8)),
        "large-rating": lambda protocol: _through_noise(_PaillierClient(protocol, 24, 2, _NOISE)),
    },
    "bfv": {
        "packed-rows": lambda protocol: _rows_in_one_reply(_BfvClient(protocol, 24, 2)),
        "large-rating": lambda protocol: _through_noise(_BfvClient(protocol, 24, 2, _NOISE)),
        "all-ones-key": _all_ones_key,
    },
}


def _key(scheme: Bfv, secrets: Sequence[bytes]) -> Key:
    setting = scheme.setting
    return Key(setting.key_ring.evaluate(client_audit.secret_of(setting, secrets)), b"")


def _exact(read: Indices, truth: Indices) -> float:
    return float(np.mean(read == truth))


def _number(digits: Sequence[int], bits: int) -> int:
    return sum(digit << i * bits for i, digit in enumerate(digits))
