"""What a sender's secrets would look like if they travelled in the clear, and the search for it."""

import base64
import dataclasses
import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from data.ratings import Row
from protocols.descriptor import Declaration
from protocols.models.kind import AnyModel

Needles = Iterator[tuple[str, bytes]]
"""Each with what it is. Random bytes hold one by chance under once in 2^56 places."""

_WINDOW = 8
_DIGITS = 24
_VALUES = 6
"""Ratings take few values, so fewer in a row would prove nothing."""
_LEAST_BYTES = 12
_SPARSE_BYTES = 96
"""Of a secret whose bytes take few values, such as a ternary one."""
_LONG_BYTES = 100_000


def first_found(needles: Needles, haystack: bytes) -> tuple[str, bytes] | None:
    every = list(needles)
    if len(haystack) > _LONG_BYTES and every:
        starts = np.frombuffer(b"".join(needle[:_WINDOW] for _, needle in every), np.uint64)
        every = list(itertools.compress(every, _occur(starts, haystack)))
    return next(((name, needle) for name, needle in every if needle in haystack), None)


def _occur(starts: NDArray[np.uint64], haystack: bytes) -> NDArray[np.bool_]:
    """All at once, which is far faster than a pass for each. Their low bits sift the words."""
    sieve, met = np.zeros(1 << 16, np.bool_), []
    sieve[starts.astype(np.uint16)] = True
    for shift in range(_WINDOW):
        words = np.frombuffer(haystack, np.uint64, (len(haystack) - shift) // _WINDOW, shift)
        met.append(words[sieve[words.astype(np.uint16)]])
    return np.isin(starts, np.concatenate(met))


def of_secrets(forms: Mapping[str, bytes | int]) -> Needles:
    for name, form in forms.items():
        data = form if isinstance(form, bytes) else form.to_bytes((form.bit_length() + 7) // 8)
        for order, octets in ("", data), (", reversed", data[::-1]):
            ends = octets[:_WINDOW], octets[len(octets) // 2 :][:_WINDOW], octets[-_WINDOW:]
            yield from ((f"part of {name}{order}", x) for x in ends if len(set(x)) >= _WINDOW - 2)
        if len(start := data[:_SPARSE_BYTES]) == _SPARSE_BYTES and len(set(start)) > 2:
            yield f"the start of {name}", start
        if len(set(data[:18])) < _WINDOW:
            continue
        yield f"{name} in Base64", base64.b64encode(data[:18])
        for end in data[:_WINDOW], data[-_WINDOW:]:
            yield f"part of {name} in hexadecimal", end.hex().encode()[1:]
        if len(data) <= 1024:
            text = str(int.from_bytes(data)).encode()
            yield from (
                (f"part of {name} in decimal", x) for x in (text[:_DIGITS], text[-_DIGITS:])
            )
        for digest in "sha256", "sha1", "blake2b":
            yield f"the {digest} digest of {name}", hashlib.new(digest, data).digest()[:_WINDOW]


def of_ratings(row: Row, declared: Declaration) -> Needles:
    if len(row) < _VALUES or len(set(row.values[:_VALUES])) < 2:
        return
    order = np.argsort(row.items)
    items, values = row.items[order], row.values[order]
    dense, rated = (x[items[0] : items[_VALUES - 1] + 1] for x in row.dense(declared.items))
    yield from _arrays("her ratings", values[: 2 * _VALUES], declared.rating_steps)
    if len(dense) <= 4096:
        yield from _arrays("her row of ratings", dense, declared.rating_steps)
        yield from _arrays("her row of ratings", np.where(rated, dense, np.nan), 1)
    if len(set(np.diff(items[:_VALUES]))) > 1:
        yield from _arrays("the items that she rated", items[:_VALUES].astype(float), 1)


def of_weights(model: AnyModel, declared: Declaration) -> Needles:
    for field in dataclasses.fields(model):
        array = getattr(model, field.name)
        if isinstance(array, np.ndarray) and array.dtype.kind == "f":
            for line in array.flat[: 2 * _VALUES], array.T.flat[: 2 * _VALUES]:
                if len(set(line)) >= _VALUES:
                    yield from _arrays(f"the model's `{field.name}`", line, 2**declared.weight_bits)


def _arrays(name: str, values: NDArray[np.floating], scale: int) -> Needles:
    forms = {f"as {_typed(kind)}": values.astype(kind).tobytes() for kind in ("<f8", "<f4", ">f8")}
    doubles = [x.tobytes() for x in values.astype(">f8")[:, None]]
    forms |= {"pickled": b"G".join(doubles), "as MessagePack": b"\xcb".join(doubles)}
    lists = [values.tolist()]
    if np.isfinite(values).all():
        for factor in {1, scale}:
            whole = np.rint(values * factor).astype(np.int64)
            if np.count_nonzero(whole) >= _VALUES and len(set(whole)) > 2:
                lists.append(whole.tolist())
                for kind in "<i1", "<i2", "<i4", "<i8", ">i4", ">i8":
                    if (whole.astype(kind) == whole).all():
                        forms[f"times {factor}, as {_typed(kind)}"] = whole.astype(kind).tobytes()
    for index, numbers in enumerate(lists):
        for comma in ",", ", ":
            text = json.dumps(numbers, separators=(comma, ":"))[1:-1].encode()
            forms["as text" + " " * (2 * index + len(comma))] = text
    for form, needle in forms.items():
        if len(needle) >= _LEAST_BYTES:
            yield f"{name}, {form.strip()}", needle


def _typed(kind: str) -> str:
    return f"{'big-endian ' * kind.startswith('>')}{np.dtype(kind).name}"
