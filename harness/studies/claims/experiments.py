"""Small runs of the paper's own constructions, with real keys of full size."""

import math
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import phe

from harness.studies.costs.printed.algorithm3 import sample
from protocols.models.linear import fixed_point
from protocols.printed import algorithm3, plain_phe
from protocols.printed.algorithm3 import Problem
from protocols.printed.algorithm3_bfv import RingSize, Scalars, default_size, secure_sizes
from reports import paper
from sim.games.results import Score

_TRIALS = 20
"""A perfect score is a leak from 15 on, at the false-alarm rate of `security`."""
_TIMED = ((16, 16), (64, 16), (32, 32), (16, 64), (64, 64))
_TIMINGS = 3


@dataclass(frozen=True)
class Attempt:
    data_bits: int
    right: int
    noise_budget: int


@dataclass(frozen=True)
class RingTrial:
    items: int
    dim: int
    attempts: tuple[Attempt, ...]
    """On the paper's ring."""
    control_lanes: int
    control_exact: bool
    """Whether the same code and inputs gave the ideal function on a ring that works."""


@dataclass(frozen=True)
class CiphertextSize:
    wire_bytes: int
    ram_bytes: int


def try_papers_ring(working: RingSize) -> RingTrial:
    """With SEAL's own modulus, as the paper says, and with the widest that is secure."""
    items, dim, t = 2, 2, paper.PLAIN_MODULUS
    problem = Problem.of(*sample(items, dim))
    widest = [size for size in secure_sizes() if size.degree == paper.RING_DEGREE][-1]
    attempts = []
    for size in (default_size(paper.RING_DEGREE), widest):
        lane = algorithm3.run_lane(problem, size, t)
        attempts.append(Attempt(size.data_bits, lane.right(problem), lane.noise_budget))
    moduli = algorithm3.plain_moduli(problem, working, t)
    exact = algorithm3.predict(problem, working, moduli) == algorithm3.ideal(problem)
    return RingTrial(items, dim, tuple(attempts), len(moduli), exact)


def tell_two_models(ring: RingSize, trials: int = _TRIALS) -> Score:
    """The two-models game of `security`, on Algorithm 3 with relinearization and nothing else.

    A coin picks one of two models with the same output. The Client evaluates the first on her own
    query, and guesses that one if the reply is the same.
    """
    model, row = sample(2, 1)
    # She has not rated the second item, so its row of `A` never reaches her output.
    other = replace(model, A=model.A * [[1], [-1]])
    problems = Problem.of(model, row), Problem.of(other, row)
    assert algorithm3.ideal(problems[0]) == algorithm3.ideal(problems[1])
    correct = 0
    for _ in range(trials):
        he, coin = Scalars(ring, paper.PLAIN_MODULUS), secrets.randbits(1)
        r, phi = algorithm3.encrypt(he, problems[0])
        reply, own = (
            list(map(he.residues, algorithm3.evaluate(he, problem, [*r], [*phi])))
            for problem in (problems[coin], problems[0])
        )
        correct += int(reply != own) == coin
    return Score("re-evaluation", correct, trials)


def paillier_ciphertext_bytes() -> int:
    """The longest of a few encrypted ratings, by the library that the paper used."""
    key, _ = phe.generate_paillier_keypair(n_length=paper.PAILLIER_KEY_BITS)
    bits: int = max(c.ciphertext().bit_length() for c in plain_phe.encrypt(key, range(6)))
    return math.ceil(bits / 8)


def bfv_ciphertext_size() -> CiphertextSize:
    """Of a fresh encryption on the paper's ring, with the modulus that SEAL picks."""
    he = Scalars(default_size(paper.RING_DEGREE), paper.PLAIN_MODULUS)
    value = he.encrypt(1)
    c = value.ciphertext
    words = c.size() * c.poly_modulus_degree() * c.coeff_modulus_size()
    return CiphertextSize(len(he.residues(value)), 8 * words)


def time_algorithm2(sizes: Sequence[tuple[int, int]] = _TIMED) -> dict[tuple[int, int], float]:
    """The Server's CPU seconds in plain `phe`, by items and dimension."""
    key, _ = phe.generate_paillier_keypair(n_length=paper.PAILLIER_KEY_BITS)
    mean, *r = plain_phe.encrypt(key, [3] * (1 + max(items for items, _ in sizes)))
    floats = {size: sample(*size)[0] for size in sizes}
    models = {size: fixed_point.quantise(m, fixed_point.declare(m)) for size, m in floats.items()}
    best = dict.fromkeys(sizes, math.inf)
    # Taking turns spreads other processes' interference evenly over the sizes.
    for _ in range(_TIMINGS):
        for size, model in models.items():
            began = time.process_time()
            plain_phe.evaluate(model, r[: size[0]], mean)
            best[size] = min(best[size], time.process_time() - began)
    return best
