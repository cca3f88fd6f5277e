"""The report of `import`."""

import shlex

from rich.console import Group, RenderableType
from rich.text import Text

from reports import units
from reports.importing.record import ImportRecord, Scored
from reports.layout import labelled, note, table
from reports.text import inert
from reports.train.screen import model_file


def _scored(scored: Scored | None, synthetic: bool) -> dict[str, str]:
    if scored is None:
        return {"Accuracy": "not checked, nor the order of the ids: give --ratings"}
    facts = {}
    if scored.rmse is not None:
        facts["RMSE"] = f"{scored.rmse:.4f}; the item means get {scored.item_means_rmse:.4f}"
    if scored.ndcg is not None:
        facts["nDCG@10"] = f"{scored.ndcg:.4f}; the most popular get {scored.most_popular_ndcg:.4f}"
    hidden = units.counted(
        scored.ratings, "hidden synthetic rating" if synthetic else "hidden rating"
    )
    return facts | {"Measured on": f"{hidden}, which flatter a source that trained on them"}


def render(record: ImportRecord, path: str) -> RenderableType:
    changes, items = record.changes, units.counted(record.items, "item")
    users = units.counted(changes.users, "synthetic user" if changes.synthetic_users else "user")
    shown = table(f"What changed, measured on {users}", "Error", "Top ten kept")
    for name, change in (
        (f"Rank {record.source_rank:,} to {record.dim:,}", changes.rank_cut),
        ("Rounding to fixed point", changes.rounding),
        ("Both", changes.both),
    ):
        shown.add_row(name, f"{change.error:.2%}", f"{change.overlap:.1%}")
    facts = {
        "Scores": units.meaning(record.scores),
        "A Client gives": record.feedback,
        **_scored(record.validation, changes.synthetic_users),
        **model_file(path, record.file_bytes, record.protocols),
        "Next": f"cryptorec costs --model {shlex.quote(path)}",
    }
    return Group(
        inert(f"{record.model} from the {record.source} of {items}, d = {record.dim}", "bold"),
        Text(),
        shown,
        note("Error is the change in scores, as a share of their spread."),
        Text(),
        labelled(*((name, inert(fact)) for name, fact in facts.items())),
        *(inert(warning, "yellow") for warning in record.warnings),
    )
