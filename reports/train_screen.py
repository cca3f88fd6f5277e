"""The report of `train`."""

import shlex

from rich.console import Group, RenderableType
from rich.text import Text

from reports import units
from reports.dataset_screens import caveats, shape
from reports.layout import labelled, measured_on
from reports.text import inert
from reports.train_record import TrainRecord


def render(record: TrainRecord, path: str) -> RenderableType:
    """`path` is the model's. The record does not hold it, since records get passed around."""
    dataset, scale = record.dataset, record.scale
    label = " (synthetic)" if dataset.synthetic else ""
    size = (
        units.counted(record.dim, "neighbour")
        if record.model == "item-knn"
        else f"d = {record.dim}"
    )
    hidden = units.counted(record.validation_ratings, "hidden rating")
    facts = {
        "Trained on": shape(dataset),
        "Scale": f"{scale.low:g} to {scale.high:g} in steps of {scale.step:g}",
        "Validation RMSE": f"{record.validation_rmse:.4f}{label}, on {hidden}",
        "Training": f"{units.duration(record.wall_s)}, {units.duration(record.cpu_s)} of CPU, "
        f"peak RAM {units.size(record.peak_rss_bytes)}",
        "Protocols": ", ".join(f"{each.protocol} ({each.scheme})" for each in record.protocols),
        "Written to": f"{path}, {units.size(record.file_bytes)}",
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
