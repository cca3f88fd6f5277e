"""Ratings for private training, on a catalogue that does not depend on who rated what."""

import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
from msgspec import UNSET

from data.columns import feedback as implicit
from data.columns import scales
from data.columns.rating_files import read_titles
from data.datasets import NAMES, Dataset
from data.errors import InputError
from data.inputs import Input, ScaleLike
from data.ratings import Catalogue, Scale
from data.tables.cells import id_order
from data.tables.text import excerpt
from harness.progress import Progress
from harness.studies import datasets
from harness.studies.model_files import on_catalogue
from reports.units import counted

NUMBERED_SETS = "ml1m", "ml100k"
"""Their catalogues are the published range of ids. Other real sets keep only the rated items."""
_STEPS = 1.0, 0.5, 0.25, 0.1, 0.01


def chosen(flags: Namespace, progress: Progress) -> Dataset:
    """As `datasets.chosen`, on the catalogue that `--titles` and `--scale` give."""

    def read(**public: Any) -> Dataset:
        return datasets.chosen(Namespace(**vars(flags) | public), progress)

    return load(read, flags.dataset, flags.titles, flags.scale, flags.feedback)


def load(
    read: Callable[..., Dataset],
    source: Input,
    titles: Input | None,
    scale: ScaleLike | None,
    feedback: str | None,
) -> Dataset:
    """`read` loads `source`, and takes the keywords `titles` and `scale`."""
    if isinstance(source, str) and source in NAMES:
        dataset = read(titles=titles, scale=scale)
        if not dataset.synthetic and source not in NUMBERED_SETS:
            raise InputError(
                f"The catalogue of {source} lists the items that were rated, which --epsilon "
                "would not protect. Give its file of ratings, with --titles and --scale."
            )
        return dataset
    kind = implicit.stated(feedback, scale) or "ratings"
    public = _scale(scale) if kind == "ratings" else implicit.SCALES[kind]
    listed, notes = _titles(source, titles)
    # The list may be a pipe, which can be read only once.
    frame = pd.DataFrame({"item": list(listed), "title": list(listed.values())})
    dataset = read(titles=frame, scale=public if kind == "ratings" else None)
    _check_ids(dataset.ratings.catalogue, listed)
    ids = tuple(sorted(listed, key=id_order))
    names = tuple(listed[item] for item in ids)
    catalogue = Catalogue(ids, names, public, UNSET if kind == "ratings" else kind)
    ratings = on_catalogue(dataset.ratings, catalogue)
    if lost := len(dataset.ratings) - len(ratings):
        notes.append(f"Left out {counted(lost, 'rating')} of items that --titles does not list.")
    reading = dataset.reading and replace(dataset.reading, titled_items=len(ids))
    kept = (note for note in dataset.notes if "are shown by id" not in note)
    return replace(dataset, ratings=ratings, notes=(*kept, *notes), reading=reading)


def _check_ids(rated: Catalogue, listed: dict[str, str]) -> None:
    """The reader takes `7.000` for `7` only if every id ends so. One user's other id would then
    take everyone else's ratings off the list, which is far more than the noise hides."""
    for item in rated.item_ids:
        if item.endswith((".000", ",000")) and item[:-4] in listed:
            raise InputError(
                f"The ratings have the item id {excerpt(item)}, and --titles has "
                f"{excerpt(item[:-4])}. With --epsilon, write each id alike in both."
            )


def _scale(given: ScaleLike | None) -> Scale:
    """A step that is not given follows from the two ends, and never from the ratings."""
    if (stated := scales.stated(given)) is None:
        raise InputError(
            "With --epsilon the scale cannot be inferred, since one user's rating could change "
            "it. Give --scale, such as 1,5 or 0.5,5,0.5."
        )
    low, high, step = stated
    fitting = (each for each in _STEPS if not any(round(end / each, 6) % 1 for end in (low, high)))
    return Scale(low, high, step or next(fitting, min(_STEPS[-1], high - low)))


def _titles(source: Input, titles: Input | None) -> tuple[dict[str, str], list[str]]:
    if titles is None or _is_same(source, titles):
        raise InputError(
            "With --epsilon the items cannot come from the ratings, since an item that one user "
            "rated would give her away. Give --titles a public list of every item on offer."
        )
    listed, notes = read_titles(titles)
    if not listed:
        raise InputError("--titles lists no item with a title.")
    return listed, list(notes)


def _is_same(source: Input, titles: Input) -> bool:
    if isinstance(source, pd.DataFrame) or isinstance(titles, pd.DataFrame):
        return source is titles
    try:
        return os.path.samefile(os.path.expanduser(source), os.path.expanduser(titles))
    except OSError:
        return False
