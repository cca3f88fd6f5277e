"""Clicks and counts: what they become, by one rule for the Server's file and the Client's."""

from typing import cast, get_args

import numpy as np

from data.errors import InputError
from data.inputs import ScaleLike
from data.ratings import Feedback, Floats, Indices, Scale
from data.tables.table import Table

SCALES = {"clicks": Scale(0, 1, 1), "counts": Scale(0.5, 16, 0.5)}


def stated(feedback: str | None, scale: ScaleLike | None) -> Feedback | None:
    if feedback is not None and feedback not in get_args(Feedback):
        raise InputError(f"--feedback must be ratings, counts or clicks, not {feedback!r}.")
    if feedback in SCALES and scale is not None:
        raise InputError(f"{feedback.capitalize()} have a scale of their own. Leave out --scale.")
    return cast(Feedback | None, feedback)


def damped(counts: Floats) -> Floats:
    """`log2(1 + count)`, to the nearest half, from 0.5 to 16."""
    scale = SCALES["counts"]
    levels: Floats = np.clip(np.floor(2 * np.log2(1 + counts) + 0.5) / 2, scale.low, scale.high)
    return levels


def happened(
    table: Table, lines: Indices, values: Floats, feedback: Feedback, remedy: str
) -> Indices:
    """The rows above 0. A 0 says that she did not click or play."""
    if feedback == "counts" and (below := values < 0).any():
        value = values[below.argmax()]
        raise table.error(
            int(lines[below.argmax()]),
            f"a count cannot be {value:g}. If it is a code for none, give --missing {value:g}.",
        )
    if (none := values <= 0).all():
        raise table.error(None, f"no row is above 0, so it holds no {feedback}. {remedy}")
    if none.any():
        first = f"{table.unit} {lines[none.argmax()]}"
        table.warn(f"left out {none.sum():,} row(s) that are not above 0, the first on {first}.")
    return np.flatnonzero(~none)


def check_levels(table: Table, levels: Floats) -> None:
    """Counts in too small or too large a unit all become one end of the scale."""
    scale = SCALES["counts"]
    ends = {
        "reach the cap, about 55,000": (levels == scale.high, 0.1, "Divide"),
        "are under 0.7, the lowest level": (levels == scale.low, 0.5, "Multiply"),
    }
    for cause, (at_end, share, remedy) in ends.items():
        if at_end.mean() > share:
            table.warn(
                f"{at_end.sum():,} of the {len(levels):,} counts {cause}, so the model cannot tell "
                f"them apart. {remedy} the column, so that one play or view is about 1."
            )


def merged(keys: Indices, values: Floats, feedback: Feedback) -> tuple[Indices, Floats]:
    """Ascending, distinct keys. A repeated click is one click, and counts add up before damping."""
    # Summing in order of value keeps the last bit the same whatever the order of the rows.
    order = np.lexsort((values, keys)) if (values % 1).any() else np.argsort(keys)
    keys = keys[order]
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    if feedback == "clicks":
        return keys[starts], np.ones(len(starts))
    return keys[starts], damped(np.add.reduceat(values[order], starts))
