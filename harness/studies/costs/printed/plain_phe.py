"""A whole query in plain `phe`, projected from a sample of each of its steps."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np
import phe

from protocols.he.paillier.keys import MIN_KEY_BITS
from protocols.integers import IntegerModel, Weights
from protocols.models.linear.model import IntegerRow
from protocols.printed import plain_phe
from protocols.workers import Workers

_INPUTS, _OUTPUTS = 64, 48
"""The block of each matrix that one worker multiplies by."""


@dataclass(frozen=True)
class PheProjection:
    server_cpu_s: float
    """With the re-randomisation of every output."""
    client_cpu_s: float
    """Encryption and decryption. Key generation is left out."""


@dataclass(frozen=True)
class _Sample:
    key: phe.PaillierPrivateKey
    items: int
    dim: int
    ratings: list[int]
    first: Weights
    second: Weights
    biases: list[int]


def project(model: IntegerModel, row: IntegerRow, workers: Workers) -> PheProjection:
    """Every worker times its own random rows and columns, all at once."""
    _, key = phe.generate_paillier_keypair(n_length=MIN_KEY_BITS)
    rng, (m, d) = np.random.default_rng(0), model.A.shape

    def sample() -> _Sample:
        inputs, outputs = rng.choice(m, _INPUTS), rng.choice(m, _OUTPUTS)
        first = model.A[np.ix_(inputs, rng.choice(d, _OUTPUTS))].T
        second = model.Q[np.ix_(outputs, rng.choice(d, _INPUTS))]
        biases = model.item_bias[outputs].tolist()
        return _Sample(key, m, d, row.r[inputs].tolist(), first, second, biases)

    found = workers.map(_project, [sample() for _ in range(workers.count)])
    return PheProjection(fmean(p.server_cpu_s for p in found), fmean(p.client_cpu_s for p in found))


def _project(sample: _Sample) -> PheProjection:
    m, d = sample.items, sample.dim
    r, encrypt_s = _timed(lambda: plain_phe.encrypt(sample.key.public_key, sample.ratings))
    _, first_s = _timed(lambda: plain_phe.times(sample.first, r))
    # A product costs the same on any ciphertext, so the ratings stand in for the features.
    z, second_s = _timed(lambda: plain_phe.times(sample.second, r))
    outputs, bias_s = _timed(lambda: [r[0] + b + x for b, x in zip(sample.biases, z, strict=True)])
    _, sanitise_s = _timed(lambda: plain_phe.sanitise(outputs))
    _, decrypt_s = _timed(lambda: plain_phe.decrypt(sample.key, outputs))
    products_s = (first_s + second_s) * m * d / (_INPUTS * _OUTPUTS)
    return PheProjection(
        server_cpu_s=products_s + (bias_s + sanitise_s) * m / _OUTPUTS,
        client_cpu_s=encrypt_s * (m + 1) / _INPUTS + decrypt_s * m / _OUTPUTS,
    )


def _timed[T](work: Callable[[], T]) -> tuple[T, float]:
    began = time.thread_time()
    return work(), time.thread_time() - began
