"""What a Client gains by breaking the protocol, against the real Server's half.

She is outside the paper's model, so these are measurements. With `M = A Q^T`, a reply to the vector
`r` holds a known multiple of `r M`, plus what a query of zeros would get.

Each attack is listed with what the Client sends and what she gains:

- `packed-rows`, Paillier: Huge "ratings" that shift several rows of `M` into one reply. Gain: an
  exact copy in several times fewer queries.
- `packed-rows`, BFV: Another question in each lane, and in each repeat of the slots. Gain: a row
  for each lane. The Server pads every repeat but one.
- `segments`, BFV: Slots that do not repeat, so that each stretch of the one unpadded repeat answers
  another question. Gain: an exact copy in several times fewer queries, since d entries fix a row.
  As written it needs a catalogue small enough for the slots to repeat.
- `large-rating`: A rating of 2^13, beside which the noise is small. Gain: a row, read exactly
  through a small `--output-noise`.
- `all-ones-key`: A BFV public key of ones, which the Server accepts. Gain: the fresh zero rounds to
  nothing, so the reply's `c1` shows which of two models with the same output answered.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import msgspec
import numpy as np

from data.ratings import STARS, Catalogue, Floats, Indices, Row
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
    # Its many queries are slow on a deeper circuit, which begins with the same two products.
    return [(protocol, n) for n in names if n != "segments" or protocol.name == "pretrained"]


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
        self.layout, self.moduli = self._half.instance.layout, self._scheme.setting.plain_moduli
        self.modulus = math.prod(self.moduli)
        self.factor = protocol.denominator(self.declared) // denominator(self.declared)
        self._base = self._opened([np.zeros(self.layout.degree, np.int64)] * len(self.moduli))

    def residues(self, inputs: Sequence[Indices]) -> Indices:
        """For each lane's input slots: every slot of the reply, as a part of `r M` modulo `t`."""
        lanes = zip(self._opened(inputs) - self._base, self.moduli, strict=True)
        return np.array([lane * pow(self.factor, -1, t) % t for lane, t in lanes])

    def outputs(self, slots: Indices) -> list[int]:
        """What an honest Client would read, with these same slots in every lane."""
        owners = self._scheme.setting.owners[0]
        read = np.argsort(owners)[-self.declared.items :]
        residues = self.residues([slots % t for t in self.moduli])[:, read].astype(object)
        units = [self.modulus // t * pow(self.modulus // t, -1, t) for t in self.moduli]
        return [centred(x, self.modulus) for x in np.array(units, object) @ residues]

    def spread(self, r: Mapping[int, int]) -> Indices:
        """The slots of an honest query. Python's integers, since `r` may be huge."""
        vector = np.array([r.get(i, 0) for i in range(self.declared.items)], object)
        return self.layout.at_sources(vector, 0)

    def products(self, r: Mapping[int, int], expected: Sequence[int]) -> list[int]:
        # Output noise is no multiple of the factor, so the factor is put back before rounding.
        pairs = zip(self.outputs(self.spread(r)), expected, strict=True)
        return [e + centred((x - e) * self.factor, self.modulus) // self.factor for x, e in pairs]

    def _opened(self, inputs: Sequence[Indices]) -> Indices:
        others, sent = sum(self._half.instance.input_blocks.values()) - 1, []
        for lane, first in enumerate(inputs):
            slots = [first.astype(np.int64), *[np.zeros(len(first), np.int64)] * others]
            sent += [self._half.secret_key.encrypt(lane, each) for each in slots]
        key = _key(self._scheme, self._half.reveal())
        reply = self._scheme.open_reply(key, self._reply(Query(self._keys, sent)))
        return np.array([block.opened.slots for block in reply.each], np.int64)


def _copy_all(client: _PaillierClient) -> _Gain:
    """Any `d` rows span `M`, so `d` entries fix each other row. The reply's last ciphertext has
    empty slots, into which she shifts more rows, and she peels them off one by one."""
    (items, _), dim, scheme = client.truth.shape, client.declared.dim, client.scheme
    bits, last = scheme.slot_bits, scheme.blocks[-1]
    rows = list(_first_rows(client))
    basis = np.array(rows, float)
    at_once = (len(scheme.blocks[0]) - len(last)) // dim + 1
    while len(rows) < items:
        chosen = range(len(rows), min(items, len(rows) + at_once))
        number = client.packed({item: 1 << i * dim * bits for i, item in enumerate(chosen)})[-1]
        for _ in chosen:
            shares = np.linalg.lstsq(basis[:, last[:dim]].T, signed_digits(number, bits, dim))[0]
            rows.append(np.rint(shares @ basis).astype(np.int64))
            number = number - _number(rows[-1][last].tolist(), bits) >> dim * bits
    return _copied(client, rows)


def _copied(client: _Client, rows: Sequence[Indices]) -> _Gain:
    items, dim, exact = len(rows), client.declared.dim, _exact(np.array(rows), client.truth)
    result = (
        f"{client.queries} queries copy {exact:.0%} of a {items}-item model exactly, at d = {dim}. "
        f"Asking for one row at a time takes {items + 1}."
    )
    return result, {"items": items, "dim": dim, "queries": client.queries, "exact": exact}


def _first_rows(client: _Client) -> Indices:
    """Any `d` rows span `M`."""
    zeros = [0] * client.declared.items
    return np.array([client.products({item: 1}, zeros) for item in range(client.declared.dim)])


def _rows_in_one_reply(client: _BfvClient) -> _Gain:
    """Each lane computes apart from the others, and so does each pair of repeats of the slot
    pattern. She asks each for another row, and reads those that the Server has not padded."""
    layout, items, basis = client.layout, len(client.truth), cache(lambda: _first_rows(client))
    repeats = layout.degree // 2 // layout.period
    repeat = np.arange(layout.degree) % (layout.degree // 2) // layout.period
    # An answer draws on its own repeat, on the next, and on the first `width` slots of a third.
    unused = (i for i in range(items) if i % (layout.block_items // 2) >= layout.width)
    asked = [dict(zip(range(repeats - 1, 0, -2), unused, strict=False)) for _ in client.moduli]
    inputs = [
        np.sum([client.spread({i: 1}) * ((repeat - at) % repeats < 2) for at, i in lane.items()], 0)
        for lane in asked
    ]
    right = []
    for lane, slots, t in zip(asked, client.residues(inputs), client.moduli, strict=True):
        rows = {at: (slots[layout.leads(0) & (repeat == at)] + t // 2) % t - t // 2 for at in lane}
        wraps = np.abs(rows[repeats - 1]).max() > 0.4 * t
        for at, item in lane.items():
            row = _unwrapped(rows[at], t, basis()) if wraps else rows[at]
            right.append((at == repeats - 1, _exact(row, client.truth[item])))
    count = sum(share == 1 for _, share in right)
    result = (
        f"Of {len(right)} rows asked for in one query, in {len(asked)} lanes and their repeats, "
        f"the reply gives {count} exactly, at {items} items."
    )
    exact = float(np.mean([share for in_last_repeat, share in right if in_last_repeat]))
    return result, {"rows": count, "asked": len(right), "lanes": len(asked), "exact": exact}


def _unwrapped(row: Indices, t: int, basis: Indices) -> Indices:
    """A row from its residues, though some entries lie beyond `t / 2`. She predicts those from the
    columns that are smallest in the span of the `basis`, and then from ever more columns."""
    span = np.linalg.qr(basis.T.astype(float))[0]
    by_size = np.argsort(np.linalg.norm(span, axis=1))
    for count in range(2 * len(basis), len(row), len(basis)):
        fit = span @ np.linalg.lstsq(span[by_size[:count]], row[by_size[:count]])[0]
        row = row + t * np.rint((fit - row) / t).astype(np.int64)
    return row


def _copy_by_segments(client: _BfvClient) -> _Gain:
    """Padding cannot stop this. An output sums the `period` input slots that follow it, so an item
    placed once, and not in every repeat, reaches only some outputs. With items placed far enough
    apart, each stretch of the outputs has one more row in it, and `d` entries fix a row."""
    layout, (items, _), dim = client.layout, client.truth.shape, client.declared.dim
    basis = _first_rows(client)
    rows, half = dict(enumerate(basis)), layout.block_items // 2
    output_at = np.arange(items) % half * layout.copies
    position = (np.arange(layout.degree) + layout.period) % (layout.degree // 2)

    def equations(placed: Mapping[int, int]) -> tuple[Indices, Floats]:
        """The outputs that hold each row wholly or not at all, and what they are sums of."""
        ahead = np.array(list(placed.values()))[:, None] - output_at
        whole = (ahead >= layout.width) & (ahead < layout.period)
        absent = (ahead <= -layout.copies) | (ahead >= layout.period + layout.width)
        clean = np.flatnonzero((whole | absent).all(axis=0))
        return clean, (whole[:, None] * basis).reshape(-1, items)[:, clean].T.astype(float)

    while len(rows) < items:
        placed: dict[int, int] = {}
        # Positions count from the start of the last repeat, and run on into the first.
        for item in sorted(set(range(items)) - rows.keys(), key=lambda item: output_at[item]):
            for at in output_at[item], output_at[item] + layout.period:
                matrix = equations(placed | {item: at})[1]
                if np.linalg.matrix_rank(matrix) == matrix.shape[1]:
                    placed[item] = at
                    break
        slots = sum(
            client.spread({item: 1}) * (position // layout.period == at // layout.period)
            for item, at in placed.items()
        )
        clean, matrix = equations(placed)
        read = np.array(client.outputs(np.asarray(slots)), float)[clean]
        shares = np.linalg.lstsq(matrix, read)[0].reshape(-1, dim)
        rows |= zip(placed, np.rint(shares @ basis).astype(np.int64), strict=True)
    return _copied(client, [rows[item] for item in range(items)])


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
    [case], descriptor = scenario.cases, scenario.descriptor
    scheme, half = (
        Bfv(descriptor, scenario.declared.items),
        protocol.client(descriptor, InlineWorkers()),
    )
    ring, query = scheme.setting.key_ring, half.encrypt(case.row)
    ones = encoding.write(np.ones((2, len(ring.primes), ring.degree), np.int64), ring.primes)
    query = replace(query, keys=[ones, *query.keys[1:]])
    servers = [protocol.server(model, descriptor, InlineWorkers()) for model in case.models]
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
        "packed-rows": lambda protocol: _rows_in_one_reply(_BfvClient(protocol, 240, 8)),
        "segments": lambda protocol: _copy_by_segments(_BfvClient(protocol, 240, 8)),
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
