"""What sanitising adds to an evaluated ciphertext: the pad, the encryption of zero, the flood.

The secret key comes from `ClientHalf.reveal`, and the evaluation before sanitising from the
Server's process. Both travel by pipe, and belong to throw-away queries.

The flood is hidden twice: by the modulus switch, and by the noise of the fresh zero. So the real
Server also sanitises under a descriptor that keeps every prime, and a public key `(b, a)` with `b`
small and `a` near the next prime. Its encryption of zero then rounds to exactly `(0, u)`, and the
reply less the evaluation is the pad and the flood, bit for bit. Under that key and the served
descriptor, the switch must round `u` away.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from data.ratings import Indices
from reports.security.record import LEAST_DISTANCE_BITS
from sim.evidence.audit import Audit
from sim.evidence.findings import Events, Log
from sim.evidence.samples import Sample, bits_of
from sim.schemes.base import BesideSimulated, Sanitised, SanitisingProbe
from sim.schemes.bfv import encoding, slots
from sim.schemes.bfv.client_audit import TERNARY
from sim.schemes.bfv.ring import Opened, ternary
from sim.schemes.bfv.setting import Block, Blocks, Setting

_NOISE_EDGES = np.array([-np.inf, -1.1, -1.01, *np.linspace(-1, 1, 41), 1.01, 1.1, np.inf])
_NOISE_EVENTS = Events(
    "a coefficient is real and not simulated",
    [
        f"among those from {low:.2f} to {high:.2f} of the flood's half-width"
        for low, high in itertools.pairwise(_NOISE_EDGES)
    ],
    np.full(len(_NOISE_EDGES) - 1, 0.5),
)
_ROUNDED_UP = 16
"""Coefficients that a term of 1 may carry over a rounding, by a chance far under 2^-60."""
_UNBIASED_BITS = 24
"""A range this many bits longer than a modulus is uniform modulo it, as far as a run can tell."""


def rerandomising(sent: Blocks, evaluation: Blocks, log: Log) -> None:
    for block, raw in zip(sent.each, evaluation.each, strict=True):
        prime = block.ring.primes[0]
        added = Sample(log.at(block.name), "what was added to c1", block.name)
        added.below((block.ciphertext[1, 0] - raw.c1_under(block.ring)) % prime, prime)


@Audit(
    "pad",
    "reply",
    "server",
    claim="Each spare slot gets a fresh uniform pad",
    cause="the pad misses some slots, lanes or blocks, has the wrong range, or is reused",
    remedy="Add a new uniform residue modulo t to every slot that is not an output",
)
def pad(seen: Sanitised[Blocks], log: Log) -> None:
    for block, raw in zip(seen.reply.each, seen.evaluation.each, strict=True):
        if len(block.spare):
            sample = Sample(log.at(block.name), "the pad", block.name)
            sample.below((block.spare - raw.spare) % block.t, block.t)


def probing_key(setting: Setting) -> bytes:
    """A public key under which an encryption of zero is exactly `(0, u)`.

    The Server computes `(b u + e0, a u + e1)` with one more prime `P`, divides by `P` and rounds.
    So a small `b` leaves nothing, and an `a` near `P` leaves its secret `u`.
    """
    ring, rng = setting.key_ring, np.random.default_rng()
    b, a = ternary(ring.degree, rng), ternary(ring.degree, rng)
    a[0] += ring.primes[len(setting.flood_ring.primes)]
    return encoding.write(np.stack([ring.evaluate(b), ring.evaluate(a)]), ring.primes)


@dataclass(frozen=True, eq=False)
class Unhidden(SanitisingProbe):
    """A reply that was sanitised under the probing key, and not switched down."""

    sent: Sequence[Block]
    evaluation: Blocks

    @cached_property
    def added(self) -> list[tuple[Block, Indices, Opened]]:
        """For each block: the secret `u` of its encryption of zero, and its pad and flood."""
        ring, found = self.evaluation.setting.flood_ring, []
        for block, raw in zip(self.sent, self.evaluation.each, strict=True):
            added = ring.reduce(block.ciphertext - raw.ciphertext)
            found.append((block, ring.fields[0].centre(added[1, 0]), ring.open(added[0], block.t)))
        return found

    @cached_property
    def floods(self) -> list[NDArray[np.object_]]:
        return [opened.exact_noise for _, _, opened in self.added]

    def audit_rerandomising(self, log: Log) -> None:
        for block, u, _ in self.added:
            what = "the secret u of the encryption of zero"
            Sample(log.at(block.name), what, block.name).small(u, TERNARY)

    def audit_plaintext(self, log: Log) -> None:
        for block, _, opened in self.added:
            changed = np.flatnonzero((opened.slots != 0) & (block.owners != slots.SPARE))
            text = f"sanitising changes {len(changed):,} of the slots that hold outputs"
            log.at(block.name).require(not len(changed), text)


@dataclass(frozen=True, eq=False)
class Switched(SanitisingProbe):
    """A reply under the probing key and the descriptor that is served.

    The switch rounds that key's zero away. Added later, a zero would leave the rounding error of
    the evaluated `c1`, which is far too large for the flood that remains.
    """

    sent: Blocks
    evaluation: Blocks

    def audit_rerandomising(self, log: Log) -> None:
        for block, raw in zip(self.sent.each, self.evaluation.each, strict=True):
            moved = np.count_nonzero(block.ciphertext[1, 0] != raw.c1_under(block.ring))
            text = "the encryption of zero is added after the modulus switch, and not before it"
            log.at(block.name).require(moved <= _ROUNDED_UP, text)


@dataclass(frozen=True, eq=False)
class Varied(SanitisingProbe):
    """Replies under the probing key, where `c0` follows from the coins alone. Each after the first
    had one word of its coins changed."""

    replies: Sequence[Sequence[Block]]

    def audit_entropy(self, log: Log) -> None:
        first, *others = self.replies
        if not others:
            log.incomplete(
                "sanitising made no long draw whose use could be followed",
                "Draw the pad and the flood through `os.urandom`, `secrets` or SHAKE",
            )
        for other in others:
            served = []
            for before, after in zip(first, other, strict=True):
                if (change := after.ciphertext[0] - before.ciphertext[0]).any():
                    opened = after.ring.open(after.ring.reduce(change), after.t)
                    served += [f"the pad of {after.name}"] * bool(opened.slots.any())
                    served += [f"the flood of {after.name}"] * bool((abs(opened.noise) > 4).any())
            text = f"one word of its coins serves both {' and '.join(served[:2])}"
            log.require(len(served) < 2, text)


@Audit(
    "flood",
    "reply",
    "server",
    claim="Each bit of the flood is fresh and uniform, before the modulus switch hides it",
    cause="the flood is skipped, narrowed, reused, or drawn with too little precision",
    remedy="Add a new uniform integer of the declared width to every coefficient",
)
def flood(probe: Unhidden, log: Log) -> None:
    bits = probe.evaluation.setting.flood_bits
    for (block, _, opened), exact in zip(probe.added, probe.floods, strict=True):
        _flood(opened, exact + (1 << bits), bits, log.at(block.name), block.name)


@Audit(
    "flood-width",
    "reply",
    "server",
    claim="The measured flood hides the measured noise to within 2^-40",
    cause="the flood is too narrow, or the noise model underestimates the circuit",
    remedy="Widen the flood, or raise the bound on the noise",
)
def flood_width(probe: Unhidden, log: Log) -> None:
    width = math.log2(min(int(each.max() - each.min() + 1) for each in probe.floods))
    noise = math.log2(max(np.abs(probe.evaluation.noise).sum(), 1))
    log.measure("flood_bits", width - 1)
    log.measure("distance_bits", width - noise)
    for block in probe.evaluation.each:
        log.measure("noise", math.sqrt(np.mean(block.opened.noise**2)))
    text = (
        f"the flood spans 2^{width:.1f}, and the noise that it must hide adds up to "
        f"2^{noise:.1f}, which leaves a distance of 2^{noise - width:.1f}"
    )
    log.require(width - noise >= LEAST_DISTANCE_BITS, text)


@Audit(
    "reply-noise",
    "reply",
    "server",
    claim="The noise of replies as sent, pooled, is that of simulated replies",
    cause="the flood is missing or misshapen in some lanes or blocks",
    remedy="Flood every ciphertext of the reply alike",
)
def reply_noise(seen: BesideSimulated[Blocks], log: Log) -> None:
    """With equal samples, a coefficient in any range is as likely to be of either world."""
    edges = _NOISE_EDGES * seen.reply.setting.promised_noise[0]
    for pair in zip(seen.reply.each, seen.simulated.each, strict=True):
        real, other = (np.histogram(block.opened.noise, edges)[0] for block in pair)
        log.at(pair[0].name).count(_NOISE_EVENTS, real, real + other, pair[0].name)


def _flood(opened: Opened, values: NDArray[np.object_], bits: int, log: Log, group: str) -> None:
    """`values` are one ciphertext's flood, moved up to begin at 0."""
    low, high = values.min(), values.max()
    at = int(values.argmin() if low < 0 else values.argmax())
    text = f"the flood is outside its range of ±2^{bits} at coefficient {at}"
    if not log.require(low >= 0 and high < 2 << bits, text):
        return
    at = int(np.abs(opened.noise).argmin())
    log.require(bits < 60 or values[at] != 1 << bits, f"coefficient {at} is not flooded")
    step = math.gcd(*(values - low))
    log.require(step <= 1, f"the flood's values differ only by multiples of {step:,}")

    sample = Sample(log, "the flood", group)
    sample.bits(bits_of(values, bits + 1), pairs=True)
    sample.fractions((opened.noise / 2.0**bits + 1) / 2)
    sample.coins(
        "the flood", "is under 2^-24 of its width", _tiny(opened, bits), len(values), 2**-24
    )
    for name, modulus in ("t", opened.t), ("2^40", 1 << 40):
        if modulus.bit_length() + _UNBIASED_BITS <= bits:
            residues: Indices = (values % modulus).astype(np.int64)
            Sample(log, f"the flood modulo {name}", group).below(residues, modulus)


def _tiny(opened: Opened, bits: int) -> int:
    return int(np.sum(np.abs(opened.noise) < 2.0 ** (bits - 24)))
