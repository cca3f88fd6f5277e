"""Do a Client's answers scatter more under one model than under its twin?"""

import secrets
from collections.abc import Callable

import numpy as np

from data.ratings import Floats
from sim.evidence.findings import Log
from sim.evidence.positions import rank_test

_PAIRS = 18
_FEWEST_PAIRS = 2
_HOPELESS = 24
"""With more comparisons than this each way, the rest could not make the test significant."""


def compare(ask: Callable[[int], Floats], level: float, log: Log) -> None:
    """`ask(i)` gives the predictions of a new query to model `i`. It stops early only to pass."""
    first, scatter = ask(0), (list[float](), list[float]())
    for pairs in range(1, _PAIRS + 1):
        coin = secrets.randbits(1)
        for model in coin, 1 - coin:
            scatter[model].append(float(np.sqrt(np.mean((ask(model) - first) ** 2))))
        gaps = np.subtract.outer(*scatter)
        exact = pairs >= _FEWEST_PAIRS and not np.any(scatter)
        if exact or min(np.sum(gaps >= 0), np.sum(gaps <= 0)) > _HOPELESS:
            break
    p_value = rank_test(*scatter, "two-sided")[1]
    quiet, loud = (float(np.median(each)) for each in scatter)
    text = (
        f"they scatter by {quiet:.1e} stars under one model, and by {loud:.1e} under another that "
        f"differs only in weights for items that she has not rated (p = {p_value:.0e})"
    )
    log.require(pairs < _PAIRS or p_value >= level, text)
    log.measure("scatter, in stars", quiet)
    log.measure("scatter with large weights", loud)
