"""Re-training for many steps: the curves, and the number of steps that the Server would choose."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from data.ratings import Floats, Indices, Ratings
from data.split import Split
from protocols.models.cryptorec import block_scores
from protocols.models.cryptorec import curves as retraining_steps
from protocols.models.cryptorec import steps as stable_steps
from protocols.models.cryptorec.curves import Retrained
from protocols.models.cryptorec.model import Model
from protocols.models.linear import fixed_point
from protocols.models.metrics import Metrics, measure
from reports.accuracy.record import FULL, PRINTED, JointGap, Retraining

VERSION = 1
"""Raise this whenever the same models would give other curves: caches go by it."""

_LEAST_STEPS, _MOST_STEPS = 5, 25
_GIVEN_UP = 1.05
"""After the least steps, a curve ends where the RMSE passes so many times the pre-trained one."""
_JOINT_CLIENTS, _JOINT_STEPS = 6, 4

_Procedure = Callable[[Ratings], Iterator[Retrained]]


def evaluate(
    model: Model, parts: Split, second: Model, validation: Split
) -> tuple[dict[str, Metrics], Retraining]:
    """`second` was trained without the users whom `validation` treats as Clients."""
    rehearsed = {
        row: _follow(second, procedure, validation, 0)[0]
        for row, procedure in _procedures(second).items()
    }
    rows, curves = {}, {}
    for row, procedure in _procedures(model).items():
        steps = int(np.argmin(rehearsed[row]))
        curves[row], rows[row] = _follow(model, procedure, parts, steps)
    return rows, Retraining(
        rmse=curves[FULL],
        validation_rmse=rehearsed[FULL],
        printed_rmse=curves[PRINTED],
        joint_gap=_joint_gap(model, parts.fed),
    )


def _procedures(model: Model) -> dict[str, _Procedure]:
    served = stable_steps.served(model)
    return {
        FULL: partial(retraining_steps.stable, served, fixed_point.declare(served)),
        PRINTED: partial(retraining_steps.as_printed, model),
    }


def _follow(
    model: Model, procedure: _Procedure, parts: Split, steps: int
) -> tuple[tuple[float, ...], Metrics]:
    """The RMSE after 0, 1, 2, ... steps, and all the metrics after `steps`."""
    squares = np.zeros(_MOST_STEPS + 1)

    def scores(users: Indices) -> Floats:
        fed, hidden = parts.fed.of_users(users), parts.held_out.of_users(users)
        block, pairs = block_scores.in_floats(model, fed), (hidden.users, hidden.items)
        squares[0] += (first := np.sum((block[pairs] - hidden.values) ** 2))
        for k, now in enumerate(islice(procedure(fed), _MOST_STEPS), 1):
            squares[k] += (latest := np.sum((now.unrated(*pairs) - hidden.values) ** 2))
            if k == steps:
                block = now.scores()
            if k >= max(steps, _LEAST_STEPS) and not latest <= _GIVEN_UP**2 * first:
                squares[k + 1 :] = np.inf
                break
        return block

    with np.errstate(over="ignore", invalid="ignore"):
        metrics = measure(scores, parts, steps)
    curve = np.sqrt(squares[np.isfinite(squares)] / len(parts.held_out))
    return tuple(curve.tolist()), metrics


def _joint_gap(model: Model, fed: Ratings) -> JointGap:
    """On Clients taken at even ranks by their number of ratings."""
    ranked = np.argsort(fed.counts, kind="stable")
    groups = np.array_split(ranked, min(_JOINT_CLIENTS, len(ranked)))
    sample = fed.of_users(np.array([group[len(group) // 2] for group in groups]))
    apart = next(islice(retraining_steps.as_printed(model, sample), _JOINT_STEPS - 1, None))
    joint = [
        retraining_steps.jointly(model, sample.row(u), _JOINT_STEPS) for u in range(len(groups))
    ]
    gaps = np.abs(apart.scores() - joint)
    return JointGap(
        clients=len(groups), steps=_JOINT_STEPS, mean=float(gaps.mean()), max=float(gaps.max())
    )
