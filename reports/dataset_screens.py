"""How datasets are shown, by the `data` commands and at the head of other reports."""

from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from reports import units
from reports.dataset_records import DatasetSummary, DescriptionRecord, FetchRecord, ListRecord
from reports.layout import labelled, note, table
from reports.text import inert

_BAR_WIDTH = 40
_STATUSES = {"stand-in": "synthetic stand-in", "missing": "not found"}


def shape(dataset: DatasetSummary | DescriptionRecord) -> str:
    counts = (dataset.users, "user"), (dataset.items, "item"), (dataset.ratings, "rating")
    return ", ".join(units.counted(*count) for count in counts)


def caveats(dataset: DatasetSummary | DescriptionRecord) -> Iterator[RenderableType]:
    notes = " ".join(dataset.notes)
    if dataset.synthetic:
        yield Text.assemble(("SYNTHETIC DATA. ", "bold yellow"), inert(notes))
    elif notes:
        yield inert(notes)


def render_description(record: DescriptionRecord) -> RenderableType:
    facts = labelled(
        ("Shape", shape(record)),
        ("Rated items", f"{record.rated_items:,}"),
        ("Density", f"{record.density:.2%}"),
        ("Ratings a user", f"{record.median_user_ratings:,g} (median)"),
        ("Ratings", f"{record.min:g} to {record.max:g} by {record.step:g}, mean {record.mean:.3f}"),
    )
    histogram = table("Rating", "Count", "", left=(2,))
    most = max(count for _, count in record.histogram)
    for rating, count in record.histogram:
        bar = Text("#" * round(_BAR_WIDTH * count / most), "cyan")
        histogram.add_row(f"{rating:g}", f"{count:,}", bar)
    return Group(inert(record.name, "bold"), *caveats(record), Text(), facts, Text(), histogram)


def render_list(record: ListRecord) -> RenderableType:
    listed = table("Name", "Users", "Items", "Ratings", "On this machine", left=(0, 4))
    for dataset in record.datasets:
        status = _STATUSES.get(dataset.status, dataset.status)
        counts = (f"{count:,}" for count in (dataset.users, dataset.items, dataset.ratings))
        listed.add_row(inert(dataset.name), *counts, inert(dataset.path or status))
    notes = ["Shapes are nominal. `cryptorec data describe NAME` counts what a copy holds."]
    if wanted := [each.name for each in record.datasets if each.fetchable and not each.path]:
        notes.append(f"`cryptorec data fetch NAME` downloads {', '.join(wanted)}.")
    return Group(listed, Text(), *map(note, notes))


def render_fetch(record: FetchRecord) -> RenderableType:
    return Group(inert(f"{record.name} is in {record.path}"), note(record.credit))
