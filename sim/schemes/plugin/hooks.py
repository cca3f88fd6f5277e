"""What a plug-in's own hooks show of a scheme that no reader knows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.evidence.fields import Field
from sim.evidence.findings import Log
from sim.evidence.samples import Sample
from sim.schemes.plugin.messages import Round
from sim.schemes.plugin.reader import Hiding, octets

_DOUBLE_BITS = 48
Arrays = Sequence[NDArray[Any]]


def randomness(sent: Round) -> NDArray[np.float64]:
    """Numbers that should be independent and uniform from 0 to 1, or none."""
    hook = sent.keyring.client.randomness
    values = hook(sent.sender, sent.parts) if hook else None
    return np.zeros(0) if values is None else values


def audit_randomness(values: NDArray[np.float64], log: Log) -> None:
    if len(values):
        what, inside = "a ciphertext's randomness", (values >= 0) & (values <= 1)
        log.require(inside.all(), f"{what} is not from 0 to 1")
        Sample(log, what).fractions(values[inside])
        Sample(log, what).fresh(values.view(np.int64), _DOUBLE_BITS)


def view_fields(arrays: Arrays) -> Iterator[tuple[str, Field]]:
    for index, array in enumerate(arrays):
        name = f"array {index} of its `view`"
        yield name, Field(_as_floats(array))
        if array.dtype.kind != "f":
            words = (int(x) % 2**64 for x in array) if array.dtype.kind == "O" else None
            low = np.fromiter(words, np.uint64) if words else array.astype(np.uint64)
            yield f"the bytes of {name}", octets(low.tobytes())


def hiding(fresh: Sequence[Arrays], same_coins: Sequence[Arrays]) -> Iterator[Hiding]:
    """Of arrays that have negative numbers or fractions. Others may be residues, which a mask of
    their own size hides perfectly."""
    for index, own in enumerate(same_coins[0]):
        every = [each[index] for each in (*fresh, *same_coins) if index < len(each)]
        whole = len(every) == len(fresh) + len(same_coins)
        if not whole or any(len(each) != len(own) for each in every):
            continue
        gaps = np.array([_as_floats(each.astype(object) - own.astype(object)) for each in every])
        spreads = np.sqrt(np.mean(gaps[: len(fresh)] ** 2, axis=0) / 2)
        if (own.dtype.kind == "f" or min(x.min(initial=0) for x in every) < 0) and spreads.any():
            _, again, *twins = np.abs(gaps[len(fresh) :, spreads > 0]) / spreads[spreads > 0]
            yield Hiding(f"array {index} of its `view`", np.max(twins, axis=0), again)


def _as_floats(array: NDArray[Any]) -> NDArray[np.float64]:
    if array.dtype.kind == "O":
        array = np.array([max(-1e150, min(x, 1e150)) for x in array])
    return np.nan_to_num(array.astype(np.float64)).clip(-1e150, 1e150)
