"""What sanitising adds to an evaluated ciphertext: the pad, the encryption of zero, the flood."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from data.ratings import Indices
from reports.security.record import LEAST_DISTANCE_BITS
from sim.audits.checks import Check
from sim.audits.distributions import Sample, bits_of
from sim.audits.evidence import Events, Evidence, Place
from sim.schemes.bfv import encoding, slots
from sim.schemes.bfv.client_audit import TERNARY
from sim.schemes.bfv.ring import Opened, ternary
from sim.schemes.bfv.setting import Blocks, Setting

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


def reply(sent: Blocks, evaluation: Blocks, evidence: Evidence, place: Place) -> None:
    for block, raw in zip(sent.each, evaluation.each, strict=True):
        here, prime = place.at(block.name), block.ring.primes[0]
        if len(block.spare):
            pad = Sample(evidence, Check.PAD, "the pad", here, block.name)
            pad.below((block.spare - raw.spare) % block.t, block.t)
        added = Sample(evidence, Check.RERANDOMISING, "what was added to c1", here, block.name)
        added.below((block.ciphertext[1, 0] - raw.c1_under(block.ring)) % prime, prime)


def compare(sent: Blocks, simulated: Blocks, evidence: Evidence, place: Place) -> None:
    """With equal samples, a coefficient in any range is as likely to be of either world."""
    edges = _NOISE_EDGES * sent.setting.promised_noise[0]
    for pair in zip(sent.each, simulated.each, strict=True):
        real, other = (np.histogram(block.opened.noise, edges)[0] for block in pair)
        name = pair[0].name
        evidence.count(Check.REPLY_NOISE, _NOISE_EVENTS, real, real + other, place.at(name), name)


def probing_key(setting: Setting) -> bytes:
    """A public key under which an encryption of zero is exactly `(0, u)`.

    The Server computes `(b u + e0, a u + e1)` with one more prime `P`, divides by `P` and rounds.
    So a small `b` leaves nothing, and an `a` near `P` leaves its secret `u`.
    """
    ring, rng = setting.key_ring, np.random.default_rng()
    b, a = ternary(ring.degree, rng), ternary(ring.degree, rng)
    a[0] += ring.primes[len(setting.flood_ring.primes)]
    return encoding.write(np.stack([ring.evaluate(b), ring.evaluate(a)]), ring.primes)


def probe(parts: Sequence[bytes], evaluation: Blocks, evidence: Evidence, place: Place) -> None:
    """`parts` were sanitised under the probing key, and not switched down."""
    setting, widths = evaluation.setting, []
    ring = setting.flood_ring
    sent = setting.blocks_of(parts, ring, evaluation.each[0].secret)
    for block, raw in zip(sent, evaluation.each, strict=True):
        here, added = place.at(block.name), ring.reduce(block.ciphertext - raw.ciphertext)
        u = ring.fields[0].centre(added[1, 0])
        what = "the secret u of the encryption of zero"
        Sample(evidence, Check.RERANDOMISING, what, here, block.name).small(u, TERNARY)
        opened = ring.open(added[0], block.t)
        changed = np.flatnonzero((opened.slots != 0) & (block.owners != slots.SPARE))
        text = f"sanitising changes {len(changed):,} of the slots that hold outputs"
        evidence.require(Check.PLAINTEXT, not len(changed), here, text)
        widths.append(_flood(opened, setting.flood_bits, evidence, here, block.name))

    noise = np.abs(evaluation.noise).sum()
    distance = math.log2(min(widths)) - math.log2(max(noise, 1))
    evidence.measure(Check.FLOOD_WIDTH, "flood_bits", math.log2(min(widths)) - 1)
    evidence.measure(Check.FLOOD_WIDTH, "distance_bits", distance)
    text = (
        f"the flood spans 2^{math.log2(min(widths)):.1f}, and the noise that it must hide adds up "
        f"to 2^{math.log2(max(noise, 1)):.1f}, which leaves a distance of 2^{-distance:.1f}"
    )
    evidence.require(Check.FLOOD_WIDTH, distance >= LEAST_DISTANCE_BITS, place, text)


def switching(sent: Blocks, evaluation: Blocks, evidence: Evidence, place: Place) -> None:
    """The switch rounds the probing key's zero away. Added later, a zero would leave the rounding
    error of the evaluated `c1`, which is far too large for the flood that remains."""
    for block, raw in zip(sent.each, evaluation.each, strict=True):
        moved = np.count_nonzero(block.ciphertext[1, 0] != raw.c1_under(block.ring))
        text = "the encryption of zero is added after the modulus switch, and not before it"
        evidence.require(Check.RERANDOMISING, moved <= _ROUNDED_UP, place.at(block.name), text)


def variations(
    replies: Sequence[Sequence[bytes]], evaluation: Blocks, evidence: Evidence, place: Place
) -> None:
    """Under the probing key `c0` follows from the coins alone, and each coin may serve once."""
    setting = evaluation.setting
    ring, secret = setting.flood_ring, evaluation.each[0].secret
    blocks = (setting.blocks_of(parts, ring, secret) for parts in replies)
    first = next(blocks)
    for other in blocks:
        served = []
        for before, after in zip(first, other, strict=True):
            if (change := after.ciphertext[0] - before.ciphertext[0]).any():
                opened = ring.open(ring.reduce(change), after.t)
                served += [f"the pad of {after.name}"] * bool(opened.slots.any())
                served += [f"the flood of {after.name}"] * bool((abs(opened.noise) > 4).any())
        text = f"one word of its coins serves both {' and '.join(served[:2])}"
        evidence.require(Check.ENTROPY, len(served) < 2, place, text)


def _flood(opened: Opened, bits: int, evidence: Evidence, place: Place, group: str) -> int:
    """Audit one ciphertext's flood, and return how many integers it spans."""
    values = opened.exact_noise + (1 << bits)
    low, high = values.min(), values.max()
    at = int(values.argmin() if low < 0 else values.argmax())
    text = f"the flood is outside its range of ±2^{bits} at coefficient {at}"
    if not evidence.require(Check.FLOOD, low >= 0 and high < 2 << bits, place, text):
        return int(high - low + 1)
    at = int(np.abs(opened.noise).argmin())
    flooded = bits < 60 or values[at] != 1 << bits
    evidence.require(Check.FLOOD, flooded, place, f"coefficient {at} is not flooded")
    step = math.gcd(*(values - low))
    text = f"the flood's values differ only by multiples of {step:,}"
    evidence.require(Check.FLOOD, step <= 1, place, text)

    sample = Sample(evidence, Check.FLOOD, "the flood", place, group)
    sample.bits(bits_of(values, bits + 1), pairs=True)
    sample.fractions((opened.noise / 2.0**bits + 1) / 2)
    sample.coins(
        "the flood", "is under 2^-24 of its width", _tiny(opened, bits), len(values), 2**-24
    )
    for name, modulus in ("t", opened.t), ("2^40", 1 << 40):
        if modulus.bit_length() + _UNBIASED_BITS <= bits:
            residues: Indices = (values % modulus).astype(np.int64)
            Sample(evidence, Check.FLOOD, f"the flood modulo {name}", place, group).below(
                residues, modulus
            )
    return int(high - low + 1)


def _tiny(opened: Opened, bits: int) -> int:
    return int(np.sum(np.abs(opened.noise) < 2.0 ** (bits - 24)))
