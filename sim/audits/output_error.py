"""The two-models game on an approximate output, whose error the Client sees without any key.

Noise that is not flooded grows with every weight, even with those that only meet her zeros. So one
model has large weights there, and the test is whether her answers then scatter more.
"""

import secrets
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import mannwhitneyu

from data.ratings import Floats, Row
from protocols.models.linear.model import LinearModel
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place

LARGE_WEIGHT = 30
"""A model file's weights may reach 32."""
_PAIRS = 18
_FEWEST_PAIRS = 2
_HOPELESS = 24
"""With more comparisons than this each way, the rest could not make the test significant."""


def loud_twin(model: LinearModel, row: Row) -> LinearModel:
    untouched = ~np.isin(np.arange(len(model.A)) % len(model.Q), row.items)
    return replace(model, A=np.where(untouched[:, None], np.sign(model.A) * LARGE_WEIGHT, model.A))


def compare(ask: Callable[[int], Floats], level: float, evidence: Evidence) -> None:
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
    # Ties are broken at random, which keeps the test exact.
    tosses = np.random.default_rng().random(2 * pairs)
    ranks = np.lexsort((tosses, np.concatenate(scatter))).argsort()
    p_value = mannwhitneyu(ranks[:pairs], ranks[pairs:], method="exact").pvalue
    quiet, loud = (float(np.median(each)) for each in scatter)
    text = (
        f"they scatter by {quiet:.1e} stars under one model, and by {loud:.1e} under another that "
        f"differs only in weights for items that she has not rated (p = {p_value:.0e})"
    )
    place = Place("server", "the predictions that its replies give")
    evidence.require(Check.OUTPUT_ERROR, pairs < _PAIRS or p_value >= level, place, text)
    evidence.measure(Check.OUTPUT_ERROR, "scatter, in stars", quiet)
    evidence.measure(Check.OUTPUT_ERROR, "scatter with large weights", loud)
