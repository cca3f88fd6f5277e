"""The RMSE of `retrain-interactive` on MovieLens 1M, rounded as the protocol rounds."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.goals import Goal
from benchmarks.output import tell
from data.datasets import load
from data.errors import InputError
from data.split import Split, split
from protocols.descriptor import MAX_ITERATIONS
from protocols.models import storage
from protocols.models.cache import cached_model
from protocols.models.kind import Options
from protocols.models.kinds import KINDS
from protocols.models.linear import fixed_point, rounds
from protocols.retrain_interactive import RetrainInteractive

_GOALS = {"cryptorec": (0.848, False), "cryptorec-plus": (0.835, True)}
_SEED = 0


def goals(data_dir: Path | None) -> Iterator[Goal]:
    """The number of steps is the best for a fifth of the Server's users, under a second model."""
    try:
        dataset = load("ml1m", data_dir)
        missing = "the real ml1m was not found" if dataset.synthetic else None
    except InputError as error:
        missing = str(error)
    for kind, (goal, aim) in _GOALS.items():
        rmse, basis = None, missing or ""
        if not missing:
            tell(f"Training {kind}, if it is not cached")
            parts = split(dataset.ratings, _SEED)
            steps = 1 + int(np.argmin(curve(kind, split(parts.server, _SEED), MAX_ITERATIONS)))
            rmse, basis = curve(kind, parts, steps)[-1], f"measured, {steps} steps, seed {_SEED}"
        name = f"retrain-interactive, RMSE of {kind}"
        yield Goal(name=name, value=rmse, unit="rmse", goal=goal, aim=aim, basis=basis)


def curve(kind: str, parts: Split, most: int) -> list[float]:
    """After 1 to `most` steps. The Server's products are integers below 2^53, and so exact here."""
    protocol = RetrainInteractive().with_kind(kind)
    model = storage.load(cached_model(KINDS[kind], parts.server, Options(None, _SEED)), KINDS[kind])
    declared = protocol.declare(model)
    theta, hidden = protocol.weights(model, declared), parts.held_out
    A, Q = theta.A.astype(np.float64), theta.Q.astype(np.float64)
    rows = [parts.fed.row(user) for user in range(len(parts.fed.user_ids))]
    rounded = [fixed_point.quantise_row(row, declared) for row in rows]
    first = np.array([each.r for each in rounded]) @ A @ Q.T + theta.item_bias
    clients = [
        rounds.Steps(row, declared, result + each.mean)
        for row, each, result in zip(rows, rounded, first, strict=True)
    ]
    found = []
    for _ in range(most):
        products = np.array([client.errors() for client in clients]) @ Q @ Q.T
        for client, product in zip(clients, products, strict=True):
            client.step(product)
        predictions = np.array([client.stars for client in clients])[hidden.users, hidden.items]
        found.append(float(np.sqrt(np.mean((predictions - hidden.values) ** 2))))
    return found
