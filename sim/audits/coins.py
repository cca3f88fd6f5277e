"""Where a party's coins came from, and whether a twin process tosses the same ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place
from sim.bench.transcript import Sent
from sim.bench.watch import Coins
from sim.games.messages import Message

SEED_BITS = 128
_FEWEST_QUERIES = 6
_USED = 0.9
"""Of what is needed. The share of coins used is known only roughly."""
_ALIKE = 0.9
"""The share of equal words above which two messages count as the same."""


def sources(
    coins: Coins, needed: Mapping[str, int] | None, evidence: Evidence, place: Place
) -> None:
    """`needed` is by phase. Without it, a phase that draws at all must draw a seed's worth."""
    used = ", ".join(dict.fromkeys(coins.generators))
    evidence.require(Check.GENERATORS, not used, place, f"it used {used}")
    for phase in coins.wall_s:
        drawn = coins.bits[phase]
        if need := (needed or {}).get(phase, SEED_BITS if drawn else 0):
            text = f"{phase} drew {drawn:,} bits of system randomness, and needs {need:,}"
            evidence.require(Check.ENTROPY, drawn >= need, place, text)
            evidence.measure(Check.ENTROPY, f"{phase}, drawn over needed", drawn / need)
    if needed is None:
        return
    for site, bits in coins.sites.items():
        evidence.draws[Place(place.party, site)].append(bits)
    for taken, flaw in (
        (coins.unseeded, f"holds no {SEED_BITS} bits of system randomness"),
        (coins.repeated, "it has expanded before"),
    ):
        for phase, bits in taken.items():
            text = f"{phase or 'it'} took {bits:,} bits from SHAKE, whose input {flaw}"
            evidence.require(Check.ENTROPY, False, place, text)


def seeds_kept(coins: Coins, sent: Sequence[Sent], evidence: Evidence, place: Place) -> None:
    """Coins that the other party can make too hide nothing from it. So no draw that is sent may
    feed SHAKE, or be all that a phase drew."""
    drawn = coins.seeds | {draw for _, draw in coins.short_draws}
    public = {draw for draw in drawn if any(draw in each.stream for each in sent)}
    bare = public & coins.seeds
    secret = coins.bits.copy()
    for phase, draw in coins.short_draws:
        secret[phase] -= 8 * len(draw) * (draw in public)
    bare |= {draw for phase, draw in coins.short_draws if secret[phase] < SEED_BITS}
    if drawn:
        evidence.require(Check.ENTROPY, not bare, place, "it holds the seed of its sender's coins")


def short_seeds(evidence: Evidence) -> None:
    """Other draws of a phase can hide a short seed, so each line that draws must reach a seed's
    worth in some query of the run. A loop of small draws may end early in a few."""
    for place, draws in evidence.draws.items():
        short = len(draws) >= _FEWEST_QUERIES and max(draws) < SEED_BITS
        text = f"it never drew over {max(draws)} bits in {len(draws)} queries, too few for a seed"
        evidence.require(Check.ENTROPY, not short, place, text)


def used(
    phases: Mapping[str, tuple[int, float] | None], needed: Mapping[str, int], evidence: Evidence
) -> None:
    """Coins that are drawn and then dropped count for nothing."""
    for phase, (drawn, share) in ((name, seen) for name, seen in phases.items() if seen):
        place, need = Place("client" if phase == "encryption" else "server", phase), needed[phase]
        text = (
            f"only about {share:.0%} of the {drawn:,} bits that it drew change what it sends, and "
            f"it needs {need:,}"
        )
        evidence.require(Check.ENTROPY, drawn * share >= _USED * need, place, text)


def differ(
    check: Check, first: Message, second: Message, evidence: Evidence, place: Place, whose: str
) -> None:
    """They may share public constants, but not nearly all their bytes."""
    count = min(len(first.words), len(second.words))
    share = float(np.mean(first.words[:count] == second.words[:count])) if count else 1.0
    text = f"{share:.0%} of its {sum(first.shape):,} bytes are those of {whose}"
    evidence.require(check, share <= _ALIKE, place, text)
