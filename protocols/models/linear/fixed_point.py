"""The model and a user's ratings as integers, and Algorithm 2 on them.

With `R = rating_steps` and `W = 2 ** weight_bits`, ratings are scaled by `R`, weights by `W`,
and so biases, means and predictions by `R W^2`. Under a model's own `Form`, the Client's
vectors take the place of her ratings.
"""

import math
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from data import mapped
from data.errors import InputError
from data.ratings import Floats, Row
from protocols.descriptor import NO_BOUND, SHORT_ITEMS, Bounds, Declaration
from protocols.errors import InvalidMessage
from protocols.integers import IntegerModel, Weights
from protocols.models.linear.forms import FORMS
from protocols.models.linear.model import Form, IntegerRow, LinearModel, denominator

_SMALLEST_BOUND = -2
"""Bounds below a quarter would save nothing, and would only say more about the weights."""
_SMALLEST_LONG_COLUMN = -12
"""In a long catalogue a column is far shorter, and each bit of its bound costs bytes."""
_CHUNK = 4096
"""Rows converted at a time, so that a large matrix is never copied whole."""


def form_of(declared: Declaration) -> Form:
    """The Client has no model, so she goes by the descriptor."""
    if declared.form in FORMS:
        return FORMS[declared.form]
    raise InvalidMessage("The descriptor asks for a form of ratings that this release lacks.")


def longest_input(declared: Declaration) -> float:
    return form_of(declared).longest_input(declared)


def weight_count(declared: Declaration) -> int:
    """In `A` and `Q` together."""
    return (form_of(declared).vectors + 1) * declared.items * declared.dim


def declare(model: LinearModel, weight_bits: int | None = None) -> Declaration:
    """The tightest powers of two that bound the rounded model."""
    weight_bits = model.weight_bits if weight_bits is None else weight_bits
    A, Q = _round(model.A, weight_bits), _round(model.Q, weight_bits)
    steps, form = model.form.rating_steps(model.catalogue.scale), model.form.name
    try:
        bounds = _measure(A, Q, model.item_bias, weight_bits)
        return Declaration(
            model.catalogue, model.dim, bounds, steps, weight_bits, model.eta, form=form
        )
    except ValueError as error:
        raise InputError(f"This model cannot be served: {error}.") from None


def declare_linear(model: LinearModel, weight_bits: int | None = None) -> Declaration:
    """As `declare`, but silent on the norms that Algorithm 2 has no use for. The noise of a long
    catalogue's reply follows that of `Q`."""
    declared = declare(model, weight_bits)
    q = declared.bounds.q if declared.items > SHORT_ITEMS else NO_BOUND
    bounds = msgspec.structs.replace(declared.bounds, a=NO_BOUND, q=q, aq=NO_BOUND)
    return msgspec.structs.replace(declared, bounds=bounds)


def quantise(model: LinearModel, declared: Declaration) -> IntegerModel:
    """Round the model, which must lie within the declared bounds."""
    A, Q = _round(model.A, declared.weight_bits), _round(model.Q, declared.weight_bits)
    if A.shape != (form_of(declared).vectors * declared.items, declared.dim):
        raise InputError("The model does not have the declared shape.")
    actual = _measure(A, Q, model.item_bias, declared.weight_bits)
    for name, exponent in msgspec.structs.asdict(declared.bounds).items():
        if getattr(actual, name) > exponent:
            raise InputError(f"The model exceeds its declared bound `{name}` of 2^{exponent}.")
    return IntegerModel(A, Q, np.rint(model.item_bias * denominator(declared)).astype(np.int64))


def quantise_row(row: Row, declared: Declaration) -> IntegerRow:
    """Round a user's ratings, which must be at least one and lie on the declared scale."""
    scale = declared.catalogue.scale
    if len(row) == 0:
        raise InputError("A query needs at least one rating.")
    if row.items.min() < 0 or row.items.max() >= declared.items:
        raise InputError("A rated item is not in the catalogue.")
    # Her time must not show how many items she has rated, so there is no sorting or hashing.
    phi = np.bincount(row.items, minlength=declared.items)
    if phi.max() > 1:
        raise InputError("An item is rated twice.")
    outside = ~((row.values >= scale.low) & (row.values <= scale.high))
    if outside.any():
        raise InputError(
            f"The rating {row.values[outside][0]:g} is outside the scale, "
            f"{scale.low:g} to {scale.high:g}."
        )
    form, m = form_of(declared), declared.items
    at, values = form.inputs(row, declared.catalogue)
    x = np.zeros(form.vectors * m, np.int64)
    x[at] = np.rint(values * declared.rating_steps)
    return IntegerRow(x, phi, form.mean(row, x, declared))


def predict(model: IntegerModel, row: IntegerRow) -> list[int]:
    """Algorithm 2, exactly."""
    z = times(model.Q, times(model.A.T, row.r.tolist()))
    return [row.mean + bias + z_i for bias, z_i in zip(model.item_bias.tolist(), z, strict=True)]


def prediction_bound(declared: Declaration) -> int:
    """No output of `predict`, output noise included, is larger than this in size."""
    top, bounds = form_of(declared).largest_offset(declared), declared.bounds
    interaction = longest_input(declared) * 2.0**bounds.column
    stars = top + 2.0**bounds.bias + interaction + declared.output_noise
    return math.ceil(stars * denominator(declared)) + 1


def times(matrix: Weights, vector: Sequence[int]) -> list[int]:
    """`matrix @ vector` for integers of any size.

    The vector is cut into limbs so short that every sum is exact in a double.
    """
    limb = 53 - 16 - len(vector).bit_length()
    whole = np.array(vector, object)
    sizes, signs = np.abs(whole), np.where(whole < 0, -1.0, 1.0)
    shifts = range(0, sizes.max().bit_length() + 1, limb)
    mask = (1 << limb) - 1
    limbs = np.column_stack([(sizes >> s & mask).astype(np.float64) * signs for s in shifts])
    rows = max(1, _CHUNK * 512 // len(vector))
    sums = np.concatenate([matrix[i : i + rows] @ limbs for i in range(0, len(matrix), rows)])
    parts = sums.astype(np.int64).astype(object) << np.array(shifts, object)
    product: list[int] = parts.sum(axis=1).tolist()
    return product


def _round(weights: Floats, bits: int) -> Weights:
    def rounded(chunk: Floats) -> Floats:
        chunk = np.rint(chunk * 2.0**bits)
        if not (np.abs(chunk) < 2**15).all():
            raise InputError(
                f"The model has a weight that is not a number below {2.0 ** (15 - bits):g}. "
                "Its training probably diverged."
            )
        return chunk

    return mapped.joined(map(rounded, mapped.pieces(weights, _CHUNK)), weights.shape, np.int16)


def _measure(A: Weights, Q: Weights, item_bias: Floats, bits: int) -> Bounds:
    """All norms come from d x d Gram matrices: `A Q^T` itself is m x m."""

    def chunks(weights: Weights) -> Iterator[Floats]:
        return (chunk.astype(np.float64) / 2**bits for chunk in mapped.pieces(weights, _CHUNK))

    def exponent(square: float, least: int = _SMALLEST_BOUND) -> int:
        # The margin covers rounding in the eigenvalue routines.
        return math.ceil(math.log2(max(square * (1 + 1e-9), 4.0**least)) / 2)

    if not np.isfinite(item_bias).all():
        raise InputError("The model has an item bias that is not a number.")
    gram_a = sum((chunk.T @ chunk for chunk in chunks(A)), np.zeros(()))
    gram_q = sum((chunk.T @ chunk for chunk in chunks(Q)), np.zeros(()))
    spectrum, basis = np.linalg.eigh(gram_a)
    # Each eigenvalue may be off by a share of the largest, which matters where columns cancel.
    root = basis * np.sqrt(spectrum.clip(0) + len(spectrum) * 2.0**-50 * spectrum[-1])
    column = max(((chunk @ root) ** 2).sum(axis=1).max() for chunk in chunks(Q))
    return Bounds(
        a=exponent(spectrum[-1]),
        q=exponent(np.linalg.eigvalsh(gram_q)[-1]),
        aq=exponent(np.linalg.eigvalsh(root.T @ gram_q @ root)[-1]),
        column=exponent(column, _SMALLEST_LONG_COLUMN if len(Q) > SHORT_ITEMS else _SMALLEST_BOUND),
        bias=exponent(np.abs(item_bias).max() ** 2),
    )
