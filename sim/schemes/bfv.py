"""BFV's simulator, distinguishers and broken variants.

Lanes go through the same code, so noise and re-evaluation are examined in the first alone.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, cast

import msgspec
import numpy as np
from scipy import stats

from data.ratings import Floats, Indices, Row
from protocols.descriptor import Descriptor
from protocols.he.bfv import sanitise
from protocols.he.bfv.client import BfvClient
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.noise import MARGIN
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.ring import ring_of
from protocols.he.bfv.seal_format import SealObject
from protocols.interface import ClientHalf, Evaluated, Protocol
from protocols.workers import InlineShards, InlineWorkers, Result, Shards, State, Workers
from reports.security.record import Flooding
from sim.controls.variants import (
    KEY_REUSE,
    LEARNED,
    BrokenClient,
    BrokenServer,
    Catchers,
    in_query_games,
    in_reply_games,
)
from sim.games.results import REAL
from sim.games.views import Reading
from sim.schemes.base import Scheme

_RELINEARIZATION_ONLY = "relinearization-only"
_SIZE_TOLERANCE = 0.06
"""The measured size of simulated noise has a relative standard deviation of about 0.01."""
_SHAPE_TOLERANCE = 3.5
"""Of Kolmogorov's statistic times the root of the sample's size."""
_MODEL_SLACK_BITS = 3
"""The noise model overestimates a typical evaluation by about this much."""


class _Opened:
    def __init__(
        self, half: ClientHalf, parameters: Parameters, level: int, parts: Sequence[bytes]
    ) -> None:
        client = cast(BfvClient, half)
        self.instance, self.parameters, self.level = client.instance, parameters, level
        self.ring = ring_of(parameters, 0)
        self._secret, self._parts = client.secret_key, parts

    def lane(self, lane: int) -> list[SealObject]:
        blocks, load = self.instance.layout.blocks, ring_of(self.parameters, lane).format.load
        return [load(part, self.level) for part in self._parts[lane * blocks : (lane + 1) * blocks]]

    def slots(self, lane: int) -> Indices:
        return np.concatenate([self._secret.decrypt(lane, block) for block in self.lane(lane)])

    @cached_property
    def noise(self) -> Floats:
        return np.concatenate([self._secret.noise(0, block) for block in self.lane(0)])

    @cached_property
    def spare(self) -> Indices:
        """The positions of the slots that are not outputs."""
        layout = self.instance.layout
        return np.flatnonzero(~np.concatenate([layout.leads(b) for b in range(layout.blocks)]))

    @cached_property
    def spare_values(self) -> Indices:
        return self.slots(0)[self.spare]

    @cached_property
    def spare_sizes(self) -> Floats:
        """Each spare slot's integer, joined over all lanes, as a fraction of the largest."""
        others = [self.slots(lane)[self.spare] for lane in range(1, self.instance.lanes)]
        joined = np.array(self.instance.join([self.spare_values, *others]), np.float64)
        return np.abs(joined) / (math.prod(self.parameters.plain_moduli) / 2)

    def second_components(self, level: int) -> Any:
        return np.stack(
            [self.ring.format.words(self.ring.lower(c, level))[1] for c in self.lane(0)]
        )

    @cached_property
    def promised_noise(self) -> tuple[float, float]:
        """What the descriptor implies: the half-width of a flood, and the spread of rounding."""
        parameters = self.parameters
        shrink = self.ring.modulus(self.level) / self.ring.modulus(parameters.flood_level)
        return 2.0**parameters.flood_bits * shrink, math.sqrt((1 + 2 * parameters.degree / 3) / 12)


class _FirstShard(InlineShards[State]):
    def call(self, function: Callable[[State, Any], Result], tasks: Sequence[Any]) -> list[Result]:
        return super().call(function, tasks[:1])


class _FirstLane(InlineWorkers):
    def place(self, builders: Sequence[Callable[[], State]]) -> Shards[State]:
        return _FirstShard([builders[0]()])


class Bfv(Scheme[_Opened]):
    drawn = (REAL, _RELINEARIZATION_ONLY)

    def __init__(self, protocol: Protocol, descriptor: Descriptor, instance: Instance) -> None:
        super().__init__(protocol, descriptor)
        self._instance = instance
        self.query_distinguishers = {}
        self.reply_distinguishers = {
            "noise-size": _noise_size,
            "noise-shape": _noise_shape,
            "spare-slots": _spare_slots,
            "re-evaluated-noise": _re_evaluated_noise,
            "re-evaluated-slots": _re_evaluated_slots,
            "re-evaluated-c1": _re_evaluated_c1,
        }
        self.broken_clients = (
            BrokenClient(
                "deterministic",
                "the same ratings always give the same keys and ciphertexts",
                in_query_games("repeated-ciphertexts"),
                lambda honest, kept: kept.encrypt_once(honest.row).query,
                keeps_keys=True,
            ),
            KEY_REUSE,
        )
        noise_bits = round(math.log2(instance.forecast.noise_bound / MARGIN)) - _MODEL_SLACK_BITS
        exact = ("re-evaluated-noise", "re-evaluated-slots", "re-evaluated-c1", LEARNED)
        self.broken_servers = (
            self._broken(
                _RELINEARIZATION_ONLY,
                "relinearization and no sanitising, as the paper prescribes",
                in_reply_games("noise-size", "spare-slots", *exact, two_models=exact),
                self._with_flood(0),
                skip=("pad", "zero", "flood"),
            ),
            self._broken(
                "little-flooding",
                "the flood is about as large as the noise it should hide",
                in_reply_games(
                    "noise-shape", "re-evaluated-noise", two_models=("re-evaluated-noise",)
                ),
                self._with_flood(noise_bits),
            ),
            self._broken(
                "no-fresh-zero",
                "no fresh encryption of zero is added",
                in_reply_games("re-evaluated-c1", two_models=("re-evaluated-c1",)),
                descriptor,
                skip=("zero",),
            ),
            self._broken(
                "partial-sums",
                "partial sums are left in spare slots",
                in_reply_games("spare-slots", two_models=("re-evaluated-slots",)),
                descriptor,
                skip=("pad",),
            ),
        )

    def simulate(
        self, descriptor: Descriptor, public_key: bytes, values: Sequence[int]
    ) -> list[bytes]:
        parameters, layout = descriptor.parameters_as(Parameters), self._instance.layout
        reply, rng = [], np.random.default_rng()
        for lane, t in enumerate(parameters.plain_moduli):
            ring = ring_of(parameters, lane)
            key = ring.format.load_public_key(public_key)
            residues = np.array([value % t for value in values], np.int64)
            for block in range(layout.blocks):
                pad = rng.integers(t, size=layout.degree)
                slots = np.where(layout.leads(block), layout.at_leads(residues, block), pad)
                fresh = ring.encrypt_zero(key, parameters.flood_level)
                ring.evaluator.add_plain_inplace(fresh, ring.encode(slots))
                flooded = sanitise.flood(ring, fresh, parameters.flood_bits)
                reply.append(ring.format.dump(ring.lower(flooded, parameters.reply_level)))
        return reply

    def open_reply(
        self, half: ClientHalf, descriptor: Descriptor, ciphertexts: Sequence[bytes]
    ) -> _Opened:
        parameters = descriptor.parameters_as(Parameters)
        return _Opened(half, parameters, parameters.reply_level, ciphertexts)

    def open_evaluation(self, half: ClientHalf, raw: Sequence[bytes]) -> _Opened:
        parameters = self._instance.parameters
        return _Opened(half, parameters, parameters.flood_level, raw)

    def circuit_result(self, row: Row, output: Sequence[int]) -> Sequence[int]:
        offset = self._instance.circuit.offset(row)
        return [value - offset for value in output]

    def adversary_workers(self) -> Workers:
        return _FirstLane()

    def noise(self, opened: _Opened) -> Floats:
        return opened.noise

    def flooding_bound(self, half: ClientHalf, raw: Sequence[bytes]) -> Flooding:
        instance, secret = self._instance, cast(BfvClient, half).secret_key
        opened = self.open_evaluation(half, raw)
        blocks = ((lane, block) for lane in range(instance.lanes) for block in opened.lane(lane))
        return Flooding(
            self.protocol.name,
            self.protocol.scheme,
            instance.distance_bits,
            instance.parameters.flood_bits,
            instance.forecast.noise_bound,
            max(_rms(np.array(secret.noise(lane, block))) for lane, block in blocks),
        )

    def _with_flood(self, bits: int) -> Descriptor:
        """The reply keeps its primes: dropping them would shrink small noise out of sight."""
        changes = {"flood_bits": bits, "reply_level": self._instance.parameters.flood_level}
        parameters = self.descriptor.parameters | changes
        return msgspec.structs.replace(self.descriptor, parameters=parameters)

    def _broken(
        self,
        name: str,
        flaw: str,
        caught_by: Catchers,
        descriptor: Descriptor,
        skip: tuple[str, ...] = (),
    ) -> BrokenServer:
        return BrokenServer(name, flaw, caught_by, descriptor, partial(self._sanitise, skip))

    def _sanitise(
        self, skip: tuple[str, ...], descriptor: Descriptor, evaluated: Evaluated
    ) -> list[bytes]:
        parameters, layout = descriptor.parameters_as(Parameters), self._instance.layout
        reply = []
        for lane, raw in enumerate(self._instance.by_lane(evaluated.raw, layout.blocks)):
            ring = ring_of(parameters, lane)
            for block, part in enumerate(raw):
                c = ring.format.load(part, parameters.flood_level)
                if "pad" not in skip:
                    sanitise.pad_spare_slots(ring, layout, block, c)
                if "zero" not in skip:
                    sanitise.rerandomise(ring, c, ring.format.load_public_key(evaluated.public_key))
                if "flood" not in skip:
                    c = sanitise.flood(ring, c, parameters.flood_bits)
                reply.append(ring.format.dump(ring.lower(c, parameters.reply_level)))
        return reply


def _rms(noise: Floats) -> float:
    return float(np.sqrt(np.mean(noise**2)))


def _excess(reply: _Opened, noise: Floats) -> float:
    """How much larger than promised this noise is, as a fraction."""
    flood, rounding = reply.promised_noise
    return _rms(noise) / math.sqrt(flood**2 / 3 + rounding**2) - 1


def _noise_size(reply: _Opened, candidate: _Opened) -> Reading:
    excess = _excess(reply, reply.noise)
    return Reading(abs(excess) > _SIZE_TOLERANCE, [excess, math.log2(np.abs(reply.noise).max())])


def _noise_shape(reply: _Opened, candidate: _Opened) -> Reading:
    """Against a sample of the promised noise. Evaluation noise blurs the flood's sharp edges."""
    (flood, rounding), noise, rng = reply.promised_noise, reply.noise, np.random.default_rng()
    promised = rng.uniform(-flood, flood, 2 * len(noise)) + rng.normal(0, rounding, 2 * len(noise))
    distance = stats.ks_2samp(noise, promised, method="asymp").statistic * math.sqrt(len(noise))
    beyond = int(np.sum(np.abs(noise) > flood + 8 * rounding))
    scaled = noise / _rms(noise)
    moments = [np.mean(scaled), np.mean(scaled**2 * scaled**2), np.mean(scaled[1:] * scaled[:-1])]
    misshapen = bool(distance > _SHAPE_TOLERANCE) or beyond > 0
    return Reading(misshapen, [distance, beyond, *map(float, moments)])


def _spare_slots(reply: _Opened, candidate: _Opened) -> Reading:
    """Partial sums are small integers, or repeat with the layout's period. A pad does neither."""
    if not len(reply.spare):
        return Reading(False, [0.0, 0.0])
    count = len(reply.spare)
    bias = (reply.spare_sizes.mean() - 1 / 2) * math.sqrt(12 * count)
    distinct = len(np.unique(reply.spare_values)) / count
    return Reading(abs(bias) > 6 or distinct < 0.6, [bias, distinct])


def _re_evaluated_noise(reply: _Opened, candidate: _Opened) -> Reading:
    """Taking the right candidate's noise away lessens the reply's, and leaves only sanitising's.

    Correlation alone would not do: in a shallow circuit, a wrong model's noise correlates too.
    """
    own = candidate.noise * (reply.ring.modulus(reply.level) / reply.ring.modulus(candidate.level))
    product = float(np.mean(reply.noise * own))
    correlation, left = product / (_rms(reply.noise) * _rms(own)), _excess(reply, reply.noise - own)
    return Reading(product > _rms(own) ** 2 / 2 and left < _SIZE_TOLERANCE, [correlation, left])


def _re_evaluated_slots(reply: _Opened, candidate: _Opened) -> Reading:
    equal = int(np.sum(reply.spare_values == candidate.spare_values))
    return Reading(equal == len(reply.spare), [equal])


def _re_evaluated_c1(reply: _Opened, candidate: _Opened) -> Reading:
    seen, own = (each.second_components(reply.level) for each in (reply, candidate))
    equal = float(np.mean(seen == own))
    return Reading(equal > 1 / 2, [equal])
