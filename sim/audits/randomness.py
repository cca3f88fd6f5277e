"""Where a party's randomness comes from, and whether two processes generate the same.

Each party's process starts with the same clock, process id and global seeds, so coins derived from
them repeat. Draws through `os.urandom` and `secrets` are counted, and so is SHAKE's output under a
seed from them. Paillier's phases and the output noise are run again with single bytes of each draw
changed, to see that they matter. BFV's sanitising is run again with one word changed, which may
move only one pad or one flood.
"""

from collections.abc import Mapping

import numpy as np

from sim.audits.outputs import noise_reach
from sim.audits.seen import Draws
from sim.audits.stages import FirstCorner, SecondProcesses, Small
from sim.evidence import needs
from sim.evidence.audit import Audit
from sim.evidence.findings import Evidence, Log, Place
from sim.evidence.messages import Message
from sim.schemes.base import SanitisingProbe
from sim.testbed.watch import SEED_BYTES

SEED_BITS = 128
_FEWEST_QUERIES = 6
_USED = 0.9
"""Of what is needed. The share of coins used is known only roughly."""
_ALIKE = 0.9
"""The share of equal words above which two messages count as the same."""
_COIN_BITS = 16
"""Where the needs of a line are unknown, so few bits are taken for a coin, and not for a seed."""


def alike(first: Message, second: Message, whose: str) -> str:
    """How two messages are alike, or nothing if they share only a part, such as a constant."""
    count = min(len(first.words), len(second.words))
    share = float(np.mean(first.words[:count] == second.words[:count])) if count else 1.0
    text = f"{share:.0%} of its {sum(first.shape):,} bytes are those of {whose}"
    return text if share > _ALIKE else ""


@Audit(
    "client-processes",
    "coins",
    "client",
    claim="Clients with the same clock, process id, global seeds and ratings send different bytes",
    cause="nothing is encrypted, or the coins come from the clock, the process id or a fixed seed",
    remedy="Encrypt with randomness from `secrets` or `os.urandom`",
    needs=(needs.THOROUGH_RUN, needs.HELD_COINS),
)
def client_processes(stage: SecondProcesses, log: Log) -> None:
    query = stage.examiner.ask(stage.asked.row).query
    text = alike(stage.asked.query, query, "another process's query")
    log.moved("client", stage.asked.name).require(not text, text)


@Audit(
    "generators",
    "coins",
    "both",
    claim="No non-cryptographic generator runs during a query",
    cause="`random`, `numpy.random` or GMP's generator is used where `secrets` should be",
    remedy="Draw every key, mask and flood from `secrets` or `os.urandom`",
    needs=(needs.WATCHED_COINS,),
)
def generators(seen: Draws, log: Log) -> None:
    used = ", ".join(dict.fromkeys(seen.coins.generators))
    log.require(not used, f"it used {used}")


@Audit(
    "entropy",
    "coins",
    "both",
    claim="A phase that draws system randomness in Python draws what it needs, and uses it once",
    cause="a short exponent or seed stands in for randomness of full size, or coins serve twice",
    remedy=f"Draw each secret at its full size, or expand a new seed of {SEED_BITS} bits or more",
    needs=(needs.WATCHED_COINS,),
)
def entropy(seen: Draws, log: Log) -> None:
    """Where the needs are unknown, a phase that draws secretly must draw a seed's worth."""
    coins, needed = seen.coins, seen.needed
    secret, sites = coins.bits.copy(), coins.sites.copy()
    for (phase, site), draws in coins.short_draws.items():
        for draw in (x for x in draws if any(x in each.stream for each in seen.sent)):
            secret[phase] -= 8 * len(draw)
            sites[site] -= 8 * len(draw) * (needed is None)
    log.require(True, "")
    for phase in coins.wall_s:
        drawn = coins.bits[phase] if needed else secret[phase]
        if need := (needed or {}).get(phase, SEED_BITS if drawn >= _COIN_BITS else 0):
            text = f"{phase} drew {drawn:,} bits of system randomness, and needs {need:,}"
            log.require(drawn >= need, text)
            log.measure(f"{phase}, drawn over needed", drawn / need)
    for site, bits in sites.items():
        if needed is not None or bits >= _COIN_BITS:
            log.evidence.draws[Place(log.place.party, site)].append(bits)
    if seen.scenario.traits.known_format:
        _seeds(seen, secret, log)


def _seeds(seen: Draws, secret: Mapping[str, int], log: Log) -> None:
    """Coins that the other party can make too hide nothing from it. So no draw that is sent may
    feed SHAKE, or be all that a phase drew. A plug-in may use SHAKE as a hash, and is exempt."""
    coins = seen.coins
    bare = any(seed in each.stream for seed in coins.seeds for each in seen.sent)
    for (phase, _), draws in coins.short_draws.items():
        bare |= secret[phase] < SEED_BITS and any(len(draw) in SEED_BYTES for draw in draws)
    log.require(not bare, "it holds the seed of its sender's coins")
    flaws = (
        (coins.unseeded, f"holds no {SEED_BITS} bits of system randomness"),
        (coins.repeated, "it has expanded before"),
    )
    for taken, flaw in flaws if seen.needed is not None else ():
        for phase, bits in taken.items():
            log.require(False, f"{phase or 'it'} took {bits:,} bits from SHAKE, whose input {flaw}")


@entropy.also
def _short_seeds(evidence: Evidence, log: Log) -> None:
    """Other draws of a phase can hide a short seed, so each line that draws must reach a seed's
    worth in some query of the run. A loop of small draws may end early in a few."""
    for place, draws in evidence.draws.items():
        short = len(draws) >= _FEWEST_QUERIES and max(draws) < SEED_BITS
        text = f"it never drew over {max(draws)} bits in {len(draws)} queries, too few for a seed"
        log.moved(*place).require(not short, text)


@entropy.also
def _of_probe(probe: SanitisingProbe, log: Log) -> None:
    probe.audit_entropy(log)


@entropy.also
def _phases_use_their_coins(stage: Small, log: Log) -> None:
    bench, asked = stage.examiner.bench, stage.asked
    needed = stage.examiner.scheme.entropy_needed(len(asked.requests[0].payload.ciphertexts)) or {}
    # Otherwise a compiled library draws for the scheme, and no step repeats on the same coins.
    if "encryption" in needed:
        used = bench.encryption_coins_used(asked.row)
        _require_used(used, needed["encryption"], log.moved("client", "encryption"))
        used = bench.sanitising_coins_used(asked.answers[0].evaluated)
        _require_used(used, needed["sanitising"], log.moved("server", "sanitising"))


@entropy.also
def _noise_uses_its_coins(stage: FirstCorner, log: Log) -> None:
    scenario = stage.examiner.scenario
    if reach := noise_reach(scenario):
        used, need = stage.examiner.bench.noise_coins_used(), reach.bit_length()
        _require_used(used, scenario.declared.items * need, log.moved("server", "the output noise"))


def _require_used(used: tuple[int, float] | None, need: int, log: Log) -> None:
    """Coins that are drawn and then dropped count for nothing."""
    if used is None:
        reason = f"{log.place.message} does not repeat on the same coins, so their use is unknown"
        log.incomplete(reason, "Draw all its randomness through `secrets` or `os.urandom`")
        return
    drawn, share = used
    text = (
        f"only about {share:.0%} of the {drawn:,} bits that it drew change what it sends, and "
        f"it needs {need:,}"
    )
    log.require(drawn * share >= _USED * need, text)
