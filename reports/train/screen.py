"""The report of `train`."""

import shlex
from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from reports import units
from reports.datasets.record import FileReading
from reports.datasets.screen import caveats, shape
from reports.layout import labelled, measured_on
from reports.text import inert
from reports.train.record import Served, TrainRecord

_OPERATOR_ONLY = ". For the operator only: the guarantee covers the model file, and not this report"


def render(record: TrainRecord, path: str) -> RenderableType:
    """`path` is the model's. The record does not hold it, since records get passed around."""
    dataset, scale = record.dataset, record.scale
    label = " (synthetic)" if dataset.synthetic else ""
    size = units.dimension(record.dim, record.density)
    hidden = units.counted(record.validation_ratings, "hidden rating")
    stated = record.reading is None or record.reading.scale_stated
    facts = {
        **(_how_read(record.reading, dataset.items) if record.reading else {}),
        "Trained on": shape(dataset),
        "Scale": f"{scale.low:g} to {scale.high:g} in steps of {scale.step:g}"
        + ("" if stated else ", inferred (--scale sets it)"),
        "Scores": units.meaning(record.scores),
        **_privacy(record),
        "Validated on": f"{hidden}{label}{'' if record.epsilon is None else _OPERATOR_ONLY}",
        **_validation(record, label),
        "Training": f"{units.duration(record.wall_s)}, {units.duration(record.cpu_s)} of CPU, "
        f"peak RAM {units.size(record.peak_rss_bytes)}",
        **model_file(path, record.file_bytes, record.protocols),
        "Next": f"cryptorec serve {shlex.quote(path)}",
    }
    return Group(
        inert(f"{record.model} on {dataset.name}{label}, {size}", "bold"),
        *caveats(dataset),
        Text(),
        labelled(*((name, inert(fact)) for name, fact in facts.items())),
        *(inert(warning, "yellow") for warning in record.warnings),
        Text(),
        measured_on(record),
    )


def model_file(path: str, size: int, protocols: Sequence[Served]) -> dict[str, str]:
    return {
        "Protocols": ", ".join(f"{each.protocol} ({each.scheme})" for each in protocols),
        "Written to": f"{path}, {units.size(size)}",
    }


def _privacy(record: TrainRecord) -> dict[str, str]:
    if not (stated := units.guarantee(record.epsilon, record.delta)):
        return {}
    return {"Privacy": f"{stated} for each user. Training again spends as much again"}


def _validation(record: TrainRecord, label: str) -> dict[str, str]:
    measures = (
        ("RMSE", record.validation_rmse, "item means", record.item_means_rmse),
        ("nDCG@10", record.validation_ndcg_at_10, "most-popular", record.most_popular_ndcg_at_10),
    )
    return {
        f"Validation {measure}": f"{ours:.4f}{label}"
        + ("" if theirs is None else f"; {floor}: {theirs:.4f}")
        for measure, ours, floor, theirs in measures
        if ours is not None
    }


def _how_read(reading: FileReading, items: int) -> dict[str, str]:
    """A digest of what `data describe` shows."""
    delimiter = reading.delimiter and f"split at {reading.delimiter}"
    header = "with a header" if reading.header else "no header"
    columns = (
        f"{role} is {column.number}" + (f" ({column.heading})" if column.heading else "")
        for role, column in reading.columns.items()
    )
    return {
        "Read as": ", ".join(filter(None, (reading.format, reading.encoding, delimiter, header))),
        "Columns": ", ".join(columns),
        "Titles": f"{reading.titled_items:,} of {units.counted(items, 'item')}",
    }
