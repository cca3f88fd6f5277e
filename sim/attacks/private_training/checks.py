"""One check for each step of the proof, and one on the finished model that trusts none of them.

The accounting here is the Gaussian mechanism's exact curve, and shares no code with OpenDP's.

Each check is listed with what it requires, and the broken trainer that it must catch:

- Sensitivity: With earlier releases replayed, none of six worst-case users moves a sum by more than
  `S`. Must catch: no clipping.
- Noise: It is fresh and Gaussian, and its measured width gives epsilon by the exact Gaussian curve,
  without OpenDP. Must catch: a tenth of the noise.
- The file: With both releases replayed, none of those users changes a byte of the model file. Must
  catch: a catalogue from the data.
- Canaries: 3,200 random users, each planted or not by a coin, do not refute the epsilon of models
  trained at 1. Must catch: a tenth of the noise.
"""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

from data.ratings import STARS, Catalogue, Ratings
from protocols.models import storage
from protocols.models.privacy import Guarantee
from reports.security.membership import TrainingCheck, TrainingControl
from sim.attacks.membership.statistics import epsilon_lower
from sim.attacks.private_training.trainers import Seen, Tap, Trainer, broken

_ITEMS = tuple(str(item) for item in range(1, 101))
_RATED, _USERS, _EACH = 90, 40, 12
"""The other users rate only the first `_RATED` items, and give neither end of the scale."""
_NOISE_RUNS = 8
_FALSE_ALARM = 1e-6
_CANARY_GUARANTEE = Guarantee(1.0)
"""Canaries are always planted at this, since a few thousand cannot refute a large epsilon."""
_CANARY_RUNS, _CANARIES, _CANARY_ITEMS = 400, 8, 32

_Rows = dict[str, int]
"""One user's ratings, by item id."""


@dataclass(frozen=True)
class _Run:
    seen: list[Seen]
    file: bytes


def audit(real: Trainer) -> tuple[tuple[TrainingCheck, ...], tuple[TrainingControl, ...]]:
    controls = (
        TrainingControl(
            name=name,
            must_fail=must_fail,
            failed=tuple(each.name for each in checks(trainer) if not each.passed),
        )
        for name, (trainer, must_fail) in broken(real).items()
    )
    return checks(real), tuple(controls)


def checks(trainer: Trainer) -> tuple[TrainingCheck, ...]:
    runs = [_train(trainer, {}) for _ in range(_NOISE_RUNS)]
    neighbours = {name: _train(trainer, user, runs[0]) for name, user in _worst_users()}
    return (
        _sensitivity(runs[0], neighbours),
        _noise(runs, trainer.mechanism.guarantee),
        _file(runs[0], neighbours),
        _canaries(trainer),
    )


def _worst_users() -> Iterator[tuple[str, _Rows]]:
    rated = _ITEMS[:_RATED]
    yield "gives every item the top rating", dict.fromkeys(rated, 5)
    yield "gives every item the lowest", dict.fromkeys(rated, 1)
    yield "rates every other item", dict.fromkeys(rated[::2], 5)
    yield "rates one item", {rated[0]: 5}
    yield "rates items that nobody else has", dict.fromkeys(_ITEMS[_RATED:], 5)
    yield "rates an unlisted item", {rated[0]: 5, "0": 5}


def _train(trainer: Trainer, extra_user: _Rows, replayed: _Run | None = None) -> _Run:
    """From the table of ratings to the bytes of the file. The other users are always the same."""
    rng = np.random.default_rng(0)
    triples = [("a", item, value) for item, value in extra_user.items()] + [
        (f"u{user}", _ITEMS[(user * _EACH + k) % _RATED], int(rng.integers(2, 5)))
        for user in range(_USERS)
        for k in range(_EACH)
    ]
    table = pd.DataFrame(triples, columns=["user", "item", "rating"])
    titles = pd.DataFrame({"item": _ITEMS, "title": [f"Film {item}" for item in _ITEMS]})
    tap = Tap(trainer.mechanism.guarantee, trainer.mechanism, replayed.seen if replayed else ())
    model = trainer.kind.train_privately(trainer.read(table, titles, STARS), tap)
    with tempfile.TemporaryDirectory() as folder:
        storage.save(model, path := Path(folder, "model.npz"))
        return _Run(tap.seen, path.read_bytes())


def _sensitivity(base: _Run, neighbours: dict[str, _Run]) -> TrainingCheck:
    """Given the same earlier releases, no user may move a sum further than was declared."""
    moves = [
        (sum(step * step for step in (theirs.exact - ours.exact).tolist()), ours.sensitivity**2)
        for run in neighbours.values()
        for ours, theirs in zip(base.seen, run.seen, strict=False)
        if len(ours.exact) == len(theirs.exact)
    ]
    most = math.sqrt(max((moved / allowed for moved, allowed in moves), default=math.nan))
    return TrainingCheck(
        name="sensitivity",
        passed=bool(moves) and all(moved <= allowed for moved, allowed in moves),
        measured=f"the worst user moves a sum by {most:.4f} of the bound",
    )


def _noise(runs: list[_Run], guarantee: Guarantee) -> TrainingCheck:
    """The noise must be fresh, Gaussian, and wide enough for the guarantee."""
    estimate = least = 0.0
    faults = []
    for releases in zip(*(run.seen for run in runs), strict=True):
        draws = np.concatenate([each.released - each.exact for each in releases])
        noise = draws / releases[0].sensitivity
        variance = float(np.mean(noise**2)) or 1e-12
        estimate += 1 / variance
        least += stats.chi2.ppf(_FALSE_ALARM, len(noise)) / (len(noise) * variance)
        if len(np.unique(draws)) < 0.99 * len(draws):
            faults.append("it repeats")
        if stats.kstest(noise / math.sqrt(variance), "norm").pvalue < _FALSE_ALARM:
            faults.append("it is not Gaussian")
    found = f"its width gives epsilon {_epsilon(math.sqrt(estimate), guarantee.delta):.3g}"
    enough = _epsilon(math.sqrt(least), guarantee.delta) <= guarantee.epsilon
    return TrainingCheck(
        name="noise",
        passed=bool(estimate and enough and not faults),
        measured="; ".join(dict.fromkeys([found, *faults])),
    )


def _epsilon(mu: float, delta: float) -> float:
    """Of Gaussian noise whose sigma is `1 / mu` of the sensitivity (Balle and Wang, 2018)."""

    def excess(epsilon: float) -> float:
        second = math.exp(min(0, epsilon + stats.norm.logcdf(-epsilon / mu - mu / 2)))
        return float(stats.norm.cdf(-epsilon / mu + mu / 2) - second - delta)

    return float(optimize.brentq(excess, 0, mu * (mu + 20))) if mu and excess(0) > 0 else 0.0


def _file(base: _Run, neighbours: dict[str, _Run]) -> TrainingCheck:
    """Given the same releases, the file must be the same to the byte."""
    changing = [name for name, run in neighbours.items() if run.file != base.file]
    same = f"given the same noisy sums, none of {len(neighbours)} users changes a byte"
    return TrainingCheck(
        name="the file",
        passed=not changing,
        measured=f"it changes with a user who {changing[0]}" if changing else same,
    )


def _canaries(trainer: Trainer) -> TrainingCheck:
    """Each canary likes a random half of the items, and a coin decides whether she is trained on.
    Her score is how well the model's answer to her row fits that half."""
    guarantee, rng = _CANARY_GUARANTEE, np.random.default_rng()
    mechanism, ids = replace(trainer.mechanism, guarantee=guarantee), _ITEMS[:_CANARY_ITEMS]
    catalogue, names = Catalogue(ids, ids, STARS), tuple(map(str, range(_CANARIES)))
    scores, planted = [], rng.random((_CANARY_RUNS, _CANARIES)) < 0.5
    for chosen in planted:
        likes = rng.permuted(np.tile(np.arange(len(ids)) % 2, (_CANARIES, 1)), axis=1)
        users, items = np.nonzero(likes)
        canaries = Ratings.from_triples(catalogue, names, users, items, np.full(len(users), 5.0))
        model = trainer.kind.train_privately(canaries.of_users(np.flatnonzero(chosen)), mechanism)
        answers = trainer.kind.block(model, canaries)
        scores.append(stats.pearsonr(answers - answers.mean(axis=0), likes, axis=1).statistic)
    fit = np.nan_to_num(scores)
    bound = epsilon_lower(fit[planted], fit[~planted], guarantee.delta)
    return TrainingCheck(
        name="canaries",
        passed=bound <= guarantee.epsilon,
        measured=f"{planted.size:,} show epsilon >= {bound:.2f}, "
        f"when trained at {guarantee.epsilon:g}",
    )
