"""The datasets as commands meet them: loaded with progress, and described in records."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import asdict

import data.datasets
from data.datasets import Dataset
from data.datasets import fetch as fetching
from data.datasets.sources import source_named
from harness.metering import machine
from harness.progress import Progress
from reports import units
from reports.datasets.record import (
    Column,
    DatasetSummary,
    DescriptionRecord,
    FetchRecord,
    FileReading,
    ListedDataset,
    ListRecord,
)

_MOST_BARS, _BINS = 41, 20


def load(
    name: str,
    data_dir: Path | None,
    seed: int,
    progress: Progress,
    *,
    columns: str | None = None,
    scale: str | None = None,
    titles: Path | None = None,
    feedback: str | None = None,
    missing: str | None = None,
) -> Dataset:
    """A named set or a file. The keywords take the flags of `options.add_reading`."""
    progress.step(f"Loading {name}")
    dataset = data.datasets.load(
        name,
        data_dir,
        seed=seed,
        columns=columns,
        scale=scale,
        titles=titles,
        feedback=feedback,
        missing=missing,
    )
    if dataset.source != dataset.name:
        progress.note(f"{dataset.name}: {dataset.source}")
    for note in dataset.local_notes:
        progress.note(note)
    return dataset


def chosen(flags: Namespace, progress: Progress) -> Dataset:
    """What `dataset`, `--data-dir`, `--seed` and the flags of `options.add_reading` ask for."""
    dataset = load(
        flags.dataset,
        flags.data_dir,
        flags.seed,
        progress,
        columns=flags.columns,
        scale=flags.scale,
        titles=flags.titles,
        feedback=flags.feedback,
        missing=flags.missing,
    )
    # With `--json -` there is no screen, and a file's warnings must still be seen.
    if dataset.reading and flags.json == "-":
        for note in dataset.notes:
            progress.note(note)
    return dataset


def summary(dataset: Dataset) -> DatasetSummary:
    ratings = dataset.ratings
    return DatasetSummary(
        name=dataset.name,
        synthetic=dataset.synthetic,
        users=len(ratings.user_ids),
        items=len(ratings.catalogue),
        ratings=len(ratings),
        notes=tuple(note for note in dataset.notes if note not in dataset.local_notes),
    )


def describe(dataset: Dataset) -> DescriptionRecord:
    ratings, shape = dataset.ratings, summary(dataset)
    scale = ratings.catalogue.scale
    values, counts = np.unique(ratings.values, return_counts=True)
    if binned := len(values) > _MOST_BARS:
        counts, edges = np.histogram(ratings.values, _BINS, (scale.low, scale.high))
        values = edges[:-1].round(9)
    return DescriptionRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        **asdict(shape),
        rated_items=len(np.unique(ratings.items)),
        density=shape.ratings / (shape.users * shape.items),
        mean=float(ratings.values.mean()),
        min=float(ratings.values.min()),
        max=float(ratings.values.max()),
        step=float(scale.step),
        median_user_ratings=float(np.median(ratings.counts)),
        histogram=tuple(zip(values.tolist(), counts.tolist(), strict=True)),
        binned=binned,
        scale=(float(scale.low), float(scale.high)),
        reading=file_reading(dataset),
    )


def file_reading(dataset: Dataset) -> FileReading | None:
    if (reading := dataset.reading) is None:
        return None
    columns = {role: Column(*column) for role, column in reading.columns.items()}
    fields: dict[str, Any] = {**vars(reading), "columns": columns}
    return FileReading(**fields)


def listing(data_dir: Path | None) -> ListRecord:
    listed = tuple(
        ListedDataset(
            name=entry.name,
            users=entry.shape.users,
            items=entry.shape.items,
            ratings=entry.shape.ratings,
            status=entry.status,
            path=str(entry.path) if entry.path else None,
            fetchable=entry.fetchable,
            credit=entry.credit,
        )
        for entry in data.datasets.listing(data_dir)
    )
    return ListRecord(machine=machine.describe(), versions=machine.versions(), datasets=listed)


def fetch(name: str, data_dir: Path | None, progress: Progress) -> FetchRecord:
    def on_bytes(received: int, total: int | None) -> None:
        whole = f" of {units.size(total)}" if total else ""
        progress.advance(received, total, units.size(received) + whole)

    source = source_named(name)
    progress.step(f"Fetching {source.name}")
    folder = fetching.fetch(name, data_dir, progress=on_bytes)
    return FetchRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        name=source.name,
        path=str(folder),
        credit=source.credit,
    )
