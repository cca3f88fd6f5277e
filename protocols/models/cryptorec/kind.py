"""The paper's model, as the rest of the project meets it."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from data.ratings import Catalogue, Floats, Indices, Ratings, Row
from protocols.descriptor import Declaration
from protocols.integers import IntegerModel
from protocols.interface import IdealFunction
from protocols.models.arrays import FLOATS, INTEGERS, Arrays, field, of_texts, require, texts
from protocols.models.cryptorec import one_step, one_step_integers
from protocols.models.cryptorec.circuit import RetrainOnceCircuit
from protocols.models.cryptorec.model import DIM, ETA, TAU, Model, Peers, predict
from protocols.models.kind import AccuracyRow, Options, Recipe
from protocols.models.linear import synthetic
from protocols.models.linear.fixed_point import quantise_row
from protocols.models.linear.kind import LinearKind, OneStep


class _Algorithm3(OneStep[Model]):
    def served(self, model: Model) -> Model:
        return one_step.served(model)

    def reference(self, model: Model, row: Row) -> Floats:
        return one_step.retrain_once(one_step.served(model), row)

    def block(self, model: Model, users: Ratings) -> Floats:
        from protocols.models.cryptorec import block_scores

        return block_scores.in_floats(model, users, step=True)

    def ideal_function(self, theta: IntegerModel, declared: Declaration) -> IdealFunction:
        k = one_step_integers.Scales.of(declared)
        return lambda row: one_step_integers.retrain_once(theta, quantise_row(row, declared), k)

    def circuit(self, declared: Declaration) -> RetrainOnceCircuit:
        return RetrainOnceCircuit(declared)


class CryptoRec(LinearKind[Model]):
    name = "cryptorec"
    model, dim, synthetic_eta = Model, DIM, ETA
    one_step = _Algorithm3()

    def recipe(self, options: Options) -> Recipe[Model]:
        from protocols.models.cryptorec import training

        settings = training.Settings(**{k: v for k, v in asdict(options).items() if v is not None})
        return Recipe(
            training.VERSION,
            asdict(settings),
            lambda ratings, *told: training.train(ratings, settings, *told),
        )

    def predict(self, model: Model, row: Row, items: Indices | slice = slice(None)) -> Floats:
        return predict(model, row, items)

    def kept_users(self, model: Model) -> tuple[str, ...]:
        return model.peers.ratings.user_ids if model.peers else ()

    def accuracy_rows(self) -> Mapping[str, AccuracyRow]:
        from protocols.models.cryptorec import block_scores

        return self._rows(block_scores.in_floats, block_scores.in_fixed_point)

    def to_arrays(self, model: Model) -> dict[str, Any]:
        arrays = super().to_arrays(model) | {"lam": float(model.lam)}
        if model.peers is not None:
            ratings = model.peers.ratings
            arrays |= {
                **of_texts("peer_ids", ratings.user_ids),
                "peer_starts": ratings.starts,
                "peer_items": ratings.items,
                "peer_values": ratings.values,
                "peer_bias": model.peers.user_bias,
            }
        return arrays

    def from_arrays(self, arrays: Arrays, catalogue: Catalogue) -> Model:
        model, lam = super().from_arrays(arrays, catalogue), float(field(arrays, "lam", FLOATS))
        require(lam >= 0, "`lam` is negative")
        has_peers = any(name.startswith("peer_") for name in arrays)
        return replace(model, lam=lam, peers=_read_peers(arrays, catalogue) if has_peers else None)

    def _synthetic(self, rng: np.random.RandomState, catalogue: Catalogue, dim: int) -> Model:
        model = super()._synthetic(rng, catalogue, dim)
        return replace(model, peers=_synthetic_peers(rng, catalogue))

    def twins(self, model: Model, unrated: Indices) -> tuple[Model, Model]:
        # The tau users' step would carry the difference into every other weight.
        return super().twins(one_step.step_peers(model), unrated)


CRYPTOREC = CryptoRec()


def _read_peers(arrays: Arrays, catalogue: Catalogue) -> Peers:
    ids = texts(arrays, "peer_ids")
    starts = field(arrays, "peer_starts", INTEGERS, len(ids) + 1).astype(np.int64)
    items = field(arrays, "peer_items", INTEGERS, None).astype(np.int64)
    values = field(arrays, "peer_values", FLOATS, len(items)).astype(np.float64)
    require(
        starts[0] == 0 and starts[-1] == len(items) and (starts[1:] >= starts[:-1]).all(),
        "`peer_starts` does not divide up `peer_items`",
    )
    require(((items >= 0) & (items < len(catalogue))).all(), "`peer_items` has an unknown item")
    user_bias = field(arrays, "peer_bias", FLOATS, len(ids)).astype(np.float64)
    return Peers(Ratings(catalogue, ids, starts, items, values), user_bias)


def _synthetic_peers(rng: np.random.RandomState, catalogue: Catalogue) -> Peers:
    rows = [synthetic.row(rng, len(catalogue)) for _ in range(TAU)]
    ratings = Ratings(
        catalogue,
        tuple(str(user + 1) for user in range(TAU)),
        np.cumsum([0, *map(len, rows)]),
        np.concatenate([row.items for row in rows]),
        np.concatenate([row.values for row in rows]),
    )
    return Peers(ratings, np.zeros(TAU))
