"""The part of `Kind` that is the same for every linear model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from data.ratings import Catalogue, Floats, Indices, Ratings, Row
from protocols.descriptor import Declaration
from protocols.he.bfv.circuit import Circuit
from protocols.integers import IntegerModel
from protocols.interface import IdealFunction
from protocols.models.arrays import FLOATS, Arrays, field, require
from protocols.models.kind import AccuracyRow, Kind
from protocols.models.linear import synthetic
from protocols.models.linear.model import NO_STEP, LinearModel, row_products, weighted_rows


class OneStep[L: LinearModel](ABC):
    """A model's own step of re-training, which `retrain-once` takes under encryption."""

    def served(self, model: L) -> L:
        """The model whose weights enter the circuit."""
        return model

    @abstractmethod
    def reference(self, model: L, row: Row) -> Floats: ...

    @abstractmethod
    def block(self, model: L, users: Ratings) -> Floats:
        """`reference` for many users, as users x items."""

    @abstractmethod
    def ideal_function(self, theta: IntegerModel, declared: Declaration) -> IdealFunction: ...

    @abstractmethod
    def circuit(self, declared: Declaration) -> Circuit: ...


class LinearKind[L: LinearModel](Kind[L]):
    """`pretrained` serves every such kind, and `retrain-once` those with a `one_step`."""

    one_step: OneStep[L] | None = None
    synthetic_eta = NO_STEP
    """The step size of a model that was not trained."""

    def predict(self, model: L, row: Row, items: Indices | slice = slice(None)) -> Floats:
        at, x = model.form.inputs(row, model.catalogue)
        z = row_products(model.Q[items], weighted_rows(x, model.A[at]))
        predictions: Floats = model.form.offset(row) + model.item_bias[items] + z
        return predictions

    def block(self, model: L, users: Ratings) -> Floats:
        from protocols.models.linear import scores

        return scores.in_floats(model, users)

    def to_arrays(self, model: L) -> dict[str, Any]:
        return {"A": model.A, "Q": model.Q, "item_bias": model.item_bias, "eta": float(model.eta)}

    def from_arrays(self, arrays: Arrays, catalogue: Catalogue) -> L:
        m = len(catalogue)
        A = field(arrays, "A", FLOATS, self.model.form.vectors * m, None)
        require(A.size > 0, "`A` is empty")
        eta = float(field(arrays, "eta", FLOATS))
        require(eta >= 0, "`eta` is negative")
        Q, bias = field(arrays, "Q", FLOATS, m, A.shape[1]), field(arrays, "item_bias", FLOATS, m)
        return self.model(catalogue, A, Q, bias.astype(np.float64), eta)

    def synthetic(self, catalogue: Catalogue, dim: int) -> L:
        return self._synthetic(np.random.RandomState(0), catalogue, dim)

    def _synthetic(self, rng: np.random.RandomState, catalogue: Catalogue, dim: int) -> L:
        weights = synthetic.weights(rng, len(catalogue), dim, self.model.form.vectors)
        return self.model(catalogue, *weights, self.synthetic_eta, synthetic=True)

    def small(self, catalogue: Catalogue, dim: int, seed: int = 0) -> L:
        rng, m = np.random.default_rng(seed), len(catalogue)
        # Smaller in a long catalogue, whose norms would otherwise call for a larger ring.
        spread = 0.1 if m < 1000 else 0.03
        A, Q = (rng.normal(0, spread, (n * m, dim)) for n in (self.model.form.vectors, 1))
        bias = rng.normal(0, 0.4, m)
        return self.model(catalogue, A, Q, bias, self.synthetic_eta, synthetic=True)

    def twins(self, model: L, unrated: Indices) -> tuple[L, L]:
        """The second negates the weights that she never touches. It also has its features in
        another order, so that its partial sums differ too."""
        A, Q = np.roll(model.A, 1, axis=1), np.roll(model.Q, 1, axis=1)
        A[np.isin(np.arange(len(A)) % len(Q), unrated)] *= -1
        return model, replace(model, A=A, Q=Q)

    def _rows(
        self, in_floats: Callable[..., Floats], in_fixed_point: Callable[..., Floats]
    ) -> dict[str, AccuracyRow]:
        """With and without rounding, before and after one step. Each function takes `step=`."""
        return {
            f"{self.name}{stepped}{rounded}": AccuracyRow(partial(scores, step=bool(steps)), steps)
            for steps, stepped in enumerate(("", "-retrain-once"))
            for rounded, scores in (("", in_floats), ("-fixed", in_fixed_point))
        }
