"""Algorithm 3 as printed, on BFV: one ciphertext for each value, no biases and no tau users.

With the scales of `fixed_point`, `y` carries `R W`, `e` carries `R W^2` and both gradients
`R^2 W^3`. A stepped weight also carries `H`, the denominator of eta.

The ring is found by running a 2 x 2 instance on each 128-bit ring, from the cheapest up. The first
that decrypts is N = 8192 with three 60-bit primes. An exact result takes five lanes, joined by CRT.

For m items, the algorithm performs `5md + m` ciphertext products and holds `4m + 2d + 2`
ciphertexts at once. The projection multiplies those counts, and the other operations', by unit
costs from a run at 5 x 6. A second run, at 40 x 2, validates it, and the report gives its error.
Beyond 25% in RAM, `ram-algorithm3` gives no verdict.

The projection errs in the paper's favour:

- It charges one lane, at the paper's t.
- It keeps the ring of the small run, though longer sums add noise.
- A dot product is relinearized once, and no gradient is held beside its stepped weights.
- It leaves out the plaintext model.

Today's SEAL differs from the paper's SEAL 2 in three ways:

- SEAL 2's whole modulus carries data. Today one prime is set aside for key switching. At N = 4096
  that leaves 72 of the 109 secure bits by default and 92 at most; both are tried.
- SEAL 2's fractional encoder spreads a number over a polynomial. That encoder is gone, so a value
  is a constant polynomial, which adds less noise but needs lanes.
- The paper counts 24 bytes a coefficient. Today it is one 8-byte word for each prime.

SEAL 2 itself is not run. Its few more bits are unlikely to help: the circuit also fails under 120
bits at N = 8192.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import gmpy2
import numpy as np

from data.errors import InputError
from data.ratings import Row
from protocols.models.cryptorec.model import Model
from protocols.models.cryptorec.one_step_integers import Scales
from protocols.models.linear import fixed_point
from protocols.printed.algorithm3_bfv import RingSize, Scalars, Value, secure_sizes


@dataclass(frozen=True)
class Problem:
    """Both parties' inputs as integers."""

    A: list[list[int]]
    Q: list[list[int]]
    r: list[int]
    phi: list[int]
    scales: Scales
    lam: int
    """At scale `R^2 W^2`, which brings a weight to a gradient's."""

    @classmethod
    def of(cls, model: Model, row: Row) -> Self:
        declared = fixed_point.declare(model)
        weights, k = fixed_point.quantise(model, declared), Scales.of(declared)
        ratings = fixed_point.quantise_row(row, declared)
        lists = (each.tolist() for each in (weights.A, weights.Q, ratings.r, ratings.phi))
        A, Q, r, phi = lists
        return cls(A, Q, r, phi, k, round(model.lam * (k.R * k.W) ** 2))

    @property
    def lift(self) -> int:
        """Brings a weight to the scale of a stepped one."""
        return self.scales.eta.denominator * (self.scales.R * self.scales.W) ** 2

    @property
    def denominator(self) -> int:
        return self.scales.R * (self.lift * self.scales.W) ** 2


def evaluate(he: Scalars, problem: Problem, r: list[Value], phi: list[Value]) -> list[Value]:
    """Comments give the paper's line numbers. To release `r` and `phi`, it empties those lists.

    Each entry of a gradient gives way at once to its stepped weight, so no gradient is ever held.
    """
    A, Q, lam, lift, k = problem.A, problem.Q, problem.lam, problem.lift, problem.scales
    m, d = len(A), len(A[0])

    def stepped(weight: int, gradient: Value) -> Value:
        return he.add_constant_to(he.scale(gradient, -k.eta.numerator), lift * weight)

    def gradient(left: Value, right: Value, weight: int) -> Value:
        return he.add_constant_to(he.multiply(left, right), lam * weight)

    y = [he.weighted_sum(r, column) for column in zip(*A, strict=True)]  # 2
    e = [he.weighted_sum([*y, r[i]], [*Q[i], -(k.W**2)]) for i in range(m)]  # 3
    masked = [he.multiply(e[i], phi[i]) for i in range(m)]
    x = [he.weighted_sum(masked, column) for column in zip(*Q, strict=True)]  # 4
    del masked
    p = []
    for j in range(d):
        a = [stepped(A[i][j], gradient(x[0], r[i], A[i][j])) for i in range(m)]  # 6, 7
        p.append(he.dot(r, a))  # 8
        del a, x[0]  # 9
    r.clear()  # 11
    predictions = []
    for i in range(m):
        q = [
            stepped(Q[i][j], he.multiply(phi[0], gradient(e[0], y[j], Q[i][j])))  # 13, 14
            for j in range(d)
        ]
        predictions.append(he.dot(p, q))  # 15
        del q, e[0], phi[0]  # 16
    return predictions


def ideal(problem: Problem) -> list[int]:
    """The same function on whole matrices of plain integers."""
    A, Q, r, phi = (np.array(v, object) for v in (problem.A, problem.Q, problem.r, problem.phi))
    eta, lam, lift = problem.scales.eta.numerator, problem.lam, problem.lift
    y = r @ A
    e = Q @ y - r * problem.scales.W**2
    stepped_a = lift * A - eta * (np.outer(r, (e * phi) @ Q) + lam * A)
    stepped_q = lift * Q - eta * phi[:, None] * (np.outer(e, y) + lam * Q)
    return list(stepped_q @ (r @ stepped_a))


def operations(m: int, d: int) -> dict[str, int]:
    """What `evaluate` performs if no weight is zero."""
    return {
        "multiply": 5 * m * d + m,
        "relinearize": 3 * m * d + 2 * m + d,
        "multiply_plain": 5 * m * d + m,
        "add": 5 * m * d - m - 3 * d,
        "add_plain": 4 * m * d,
    }


def live_ciphertexts(m: int, d: int) -> int:
    """The most at once: `r`, `phi`, `e`, a column of `A`, `y`, and `x` or `p`, in the first loop.

    The second loop holds more only if `d` is over twice `m`. Two more are work in progress.
    """
    return max(4 * m + 2 * d, 2 * m + 3 * d) + 2


def encrypt(he: Scalars, problem: Problem) -> tuple[list[Value], list[Value]]:
    return list(map(he.encrypt, problem.r)), list(map(he.encrypt, problem.phi))


@dataclass(frozen=True)
class Lane:
    """What one run of the circuit modulo `t` decrypted to."""

    t: int
    residues: list[int | None]
    noise_budget: int
    """The fewest bits that any output had left."""

    @classmethod
    def opened(cls, he: Scalars, t: int, outputs: list[Value]) -> Self:
        return cls(t, list(map(he.decrypt, outputs)), min(map(he.noise_budget, outputs)))

    def right(self, problem: Problem) -> int:
        """How many outputs equal the ideal function's, modulo `t`."""
        pairs = zip(self.residues, ideal(problem), strict=True)
        return sum(got == wanted % self.t for got, wanted in pairs)


def run_lane(problem: Problem, size: RingSize, t: int) -> Lane:
    he = Scalars(size, t)
    return Lane.opened(he, t, evaluate(he, problem, *encrypt(he, problem)))


def smallest_size(problem: Problem, t: int) -> RingSize:
    """The cheapest ring at 128-bit security on which one lane decrypts, found by trying each."""
    for size in secure_sizes():
        if run_lane(problem, size, t).right(problem) == len(problem.r):
            return size
    raise InputError(f"No ring up to degree 16,384 decrypts Algorithm 3 at t = {t:,}. Lower t.")


def plain_moduli(problem: Problem, size: RingSize, t: int) -> list[int]:
    """`t` and the ring's next batching primes, until their product holds this problem's outputs."""
    space, moduli = 2 * max(map(abs, ideal(problem))), [t]
    primes = filter(gmpy2.is_prime, itertools.count(t + 2 * size.degree, 2 * size.degree))
    while math.prod(moduli) <= space:
        moduli.append(next(primes))
    return moduli


def predict(problem: Problem, size: RingSize, moduli: list[int]) -> list[int] | None:
    """A whole query, with one lane for each modulus, joined by CRT. None if noise spoils one."""
    product, sums = math.prod(moduli), [0] * len(problem.r)
    for t in moduli:
        unit = product // t * pow(product // t, -1, t)
        for i, residue in enumerate(run_lane(problem, size, t).residues):
            if residue is None:
                return None
            sums[i] += residue * unit
    return [(value + product // 2) % product - product // 2 for value in sums]
