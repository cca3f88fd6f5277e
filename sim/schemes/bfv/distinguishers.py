"""What a Client with her secret key can make of one BFV reply, in all its lanes and blocks."""

import math

import numpy as np
from scipy.special import ndtr

from data.ratings import Floats
from sim.evidence.messages import Reading
from sim.schemes.bfv.setting import Blocks

_SIZE_TOLERANCE = 0.06
"""The measured size of simulated noise has a relative standard deviation under 0.01."""
_SHAPE_TOLERANCE = 3.5
"""Of Kolmogorov's statistic times the root of the sample's size."""
_DEVIATIONS = 6
_SHAPE_POINTS = 64


def noise_size(reply: Blocks) -> Reading:
    each = [_excess(reply, block.opened.noise) for block in reply.each]
    largest = math.log2(max(np.abs(reply.noise).max(), 1))
    return Reading(max(map(abs, each)) > _SIZE_TOLERANCE, [min(each), max(each), largest])


def noise_shape(reply: Blocks) -> Reading:
    """Against a flood plus rounding. Evaluation noise blurs the flood's sharp edges."""
    (flood, rounding), noise = reply.setting.promised_noise, reply.noise
    points = np.linspace(-1, 1, _SHAPE_POINTS) * (flood + 2 * rounding)

    def integral(z: Floats) -> Floats:
        return np.asarray(z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))

    above, below = (integral((points + shift) / rounding) for shift in (flood, -flood))
    seen = np.searchsorted(np.sort(noise), points) / len(noise)
    distance = np.abs(seen - (above - below) * rounding / (2 * flood)).max() * math.sqrt(len(noise))
    beyond = int(np.sum(np.abs(noise) > flood + 8 * rounding))
    scaled = noise / _rms(noise)
    moments = [np.mean(scaled), np.mean(scaled**2 * scaled**2), np.mean(scaled[1:] * scaled[:-1])]
    misshapen = bool(distance > _SHAPE_TOLERANCE) or beyond > 0
    return Reading(misshapen, [distance, beyond, *map(float, moments)])


def spare_slots(reply: Blocks) -> Reading:
    """Partial sums are small integers, or repeat with the layout's period. A pad does neither."""
    if not (count := reply.spare.shape[1]):
        return Reading(False, [0.0, 0.0])
    sizes = np.abs(reply.spare / np.array(reply.setting.plain_moduli)[:, None] - 1 / 2) * 2
    bias = float(np.abs(sizes.mean(axis=1) - 1 / 2).max()) * math.sqrt(12 * count)
    distinct = min(len(np.unique(lane)) for lane in reply.spare) / count
    return Reading(bias > _DEVIATIONS or distinct < 0.6, [bias, distinct])


def re_evaluated_noise(reply: Blocks, candidate: Blocks) -> Reading:
    """Taking the right candidate's noise away lessens the reply's, and leaves only sanitising's.

    Correlation alone would not do: in a shallow circuit, a wrong model's noise correlates too.
    """
    own = candidate.noise * (reply.each[0].ring.modulus / candidate.each[0].ring.modulus)
    correlation = float(np.mean(reply.noise * own)) / (_rms(reply.noise) * _rms(own))
    left = _excess(reply, reply.noise - own)
    correlated = correlation * math.sqrt(len(own)) > _DEVIATIONS
    return Reading(correlated and left < _SIZE_TOLERANCE, [correlation, left])


def re_evaluated_slots(reply: Blocks, candidate: Blocks) -> Reading:
    equal = np.sum(reply.spare == candidate.spare, axis=1).max()
    return Reading(bool(equal == reply.spare.shape[1]), [equal])


def re_evaluated_c1(reply: Blocks, candidate: Blocks) -> Reading:
    pairs = zip(reply.each, candidate.each, strict=True)
    equal = max(float(np.mean(a.ciphertext[1, 0] == b.c1_under(a.ring))) for a, b in pairs)
    return Reading(equal > 1 / 2, [equal])


def _rms(noise: Floats) -> float:
    return max(float(np.sqrt(np.mean(noise**2))), 1e-100)


def _excess(reply: Blocks, noise: Floats) -> float:
    """How much larger than promised this noise is, as a fraction."""
    flood, rounding = reply.setting.promised_noise
    return _rms(noise) / math.sqrt(flood**2 / 3 + rounding**2) - 1
