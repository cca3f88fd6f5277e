"""What one operation costs in the libraries: the calibration, and the prices behind the floors.

Every worker times the same loop at once, because a core's speed depends on how busy its
neighbours are.
"""

import secrets
import time
from collections.abc import Callable, Mapping
from functools import partial
from statistics import fmean

import gmpy2
import numpy as np
import tenseal.sealapi as seal

from data.ratings import Floats
from protocols.he.bfv.backends import VECTOR
from protocols.he.bfv.layout import RELINEARIZE, SWAP, Layout
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.ring import Ring
from protocols.workers import Workers

Operations = Mapping[str, Callable[[], object]]
"""By the names under which a Server counts them."""

_CALIBRATION_DEGREE = 16384
_CALIBRATION_PRIME_BITS = [54] * 2 + [55] * 6
"""438 bits, the most that is secure at this degree."""
ROTATION_UNITS = _CALIBRATION_DEGREE * 8 * 9
"""What the planner's cost model charges for that rotation."""
_CALIBRATION_S, _PRICE_S = 0.6, 0.04
_TERMS = 8
"""The kernel multiplies by diagonals only as whole sums."""


def rotation_s(workers: Workers) -> float:
    """The CPU time of one rotation at the full modulus."""
    return _timed(_calibration, workers, _CALIBRATION_S)["rotate"]


def bfv_prices(backend: str, plan: Parameters, level: int, workers: Workers) -> dict[str, float]:
    """CPU seconds for each operation on ciphertexts of `level` primes."""
    if backend == VECTOR.name:
        prices = _timed(partial(_kernel, plan, level), workers, _PRICE_S)
        # The kernel puts these off, and merges them into the others.
        merged = dict.fromkeys(("add", "modulus_switch", "ntt"), 0.0)
        return prices | merged | {"multiply_plain": prices["multiply_plain"] / _TERMS}
    build = partial(_bfv, plan.degree, plan.primes, plan.plain_moduli[0], level)
    return _timed(build, workers, _PRICE_S)


def paillier_prices(key_bits: int, factor_bits: int, workers: Workers) -> dict[str, float]:
    """CPU seconds for each operation, if an addition multiplies by a number of `factor_bits`."""
    return _timed(partial(_paillier, key_bits, factor_bits), workers, _PRICE_S)


def _timed(build: Callable[[], Operations], workers: Workers, seconds: float) -> dict[str, float]:
    found = workers.place([build] * workers.count).call(_time_each, [seconds] * workers.count)
    return {kind: fmean(prices[kind] for prices in found) for kind in found[0]}


def _time_each(operations: Operations, seconds: float) -> dict[str, float]:
    prices = {}
    for kind, operation in operations.items():
        operation()  # The first call allocates.
        began, done, spent = time.thread_time(), 0, 0.0
        while spent < seconds:
            # Reading the clock costs about as much as the cheapest operation.
            batch = done // 4 + 1
            for _ in range(batch):
                operation()
            done, spent = done + batch, time.thread_time() - began
        prices[kind] = spent / done
    return prices


def _calibration() -> Operations:
    degree = _CALIBRATION_DEGREE
    primes = tuple(p.value() for p in seal.CoeffModulus.Create(degree, _CALIBRATION_PRIME_BITS))
    return {"rotate": _bfv(degree, primes, 65537, len(primes) - 1)["rotate"]}


def _bfv(degree: int, primes: tuple[int, ...], t: int, level: int) -> Operations:
    ring, galois_element = Ring(degree, primes, t), 3
    evaluator, generator = ring.evaluator, seal.KeyGenerator(ring.context)
    public, relin, galois = seal.PublicKey(), seal.RelinKeys(), seal.GaloisKeys()
    generator.create_public_key(public)
    generator.create_relin_keys(relin)
    generator.create_galois_keys([galois_element], galois)
    x, y, switchable = (ring.encrypt_zero(public, n) for n in (level, level, max(level, 2)))
    plain, transformed, result = (
        ring.encode(np.arange(degree)),
        seal.Ciphertext(),
        seal.Ciphertext(),
    )
    evaluator.transform_to_ntt_inplace(plain, ring.format.parms_id(level))
    evaluator.transform_to_ntt(x, transformed)

    def multiply() -> None:
        evaluator.multiply(x, y, result)
        evaluator.relinearize_inplace(result, relin)

    return {
        "add": lambda: evaluator.add_inplace(y, x),
        "modulus_switch": lambda: evaluator.mod_switch_to_next(switchable, result),
        "multiply": multiply,
        "multiply_plain": lambda: evaluator.multiply_plain(transformed, plain, result),
        "ntt": lambda: evaluator.transform_to_ntt(x, result),
        "rotate": lambda: evaluator.apply_galois(x, galois_element, galois, result),
    }


def _kernel(plan: Parameters, level: int) -> Operations:
    """On zeros, which take the kernel as long as anything else."""
    from protocols.he.bfv.kernel.arithmetic import Ciphertext, VectorArithmetic
    from protocols.he.bfv.kernel.moduli import empty
    from protocols.he.bfv.kernel.polynomials import Polynomials, plain
    from protocols.he.bfv.kernel.tables import Tables
    from protocols.he.bfv.kernel.threads import Threads

    def zeros(*shape: int) -> Floats:
        rows = empty(*shape, plan.degree)
        rows[:] = 0
        return rows

    layout, primes = Layout.of(plan.degree, plan.degree, _TERMS), plan.primes[:level]
    tables = Tables.of(plan, layout, {}, (), multiplies=True)
    keys = dict.fromkeys((RELINEARIZE, SWAP), zeros(level + 1, 2 * level))
    he = VectorArithmetic(tables, plan.plain_moduli[0], keys, {}, Threads())
    x = Ciphertext(plain(zeros(level), primes), plain(zeros(level), primes))
    terms, pairs = zeros(level, _TERMS), zeros(level, 2 * _TERMS)
    polynomials = Polynomials(tables.moduli, Threads())
    return {
        "multiply": lambda: he.multiply(x, x),
        "multiply_plain": lambda: polynomials.sum_of_products(terms, pairs, primes, level),
        "rotate": lambda: he.rotate(x, SWAP),
    }


def _paillier(key_bits: int, factor_bits: int) -> Operations:
    def number(bits: int) -> gmpy2.mpz:
        return gmpy2.mpz(secrets.randbits(bits) | 1 << bits - 1)

    n = gmpy2.next_prime(number(key_bits // 2)) * gmpy2.next_prime(number(key_bits // 2))
    nsquare, factor = n * n, number(factor_bits)
    x, y = (number(2 * key_bits) % nsquare for _ in range(2))
    return {
        "additions": lambda: x * factor % nsquare,
        "doublings": lambda: x * x % nsquare,
        "negations": lambda: gmpy2.invert(x, nsquare),
        "plaintext_additions": lambda: x * y % nsquare,
    }
