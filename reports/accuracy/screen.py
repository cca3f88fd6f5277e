"""The accuracy study for a terminal and for a document."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from reports import paper, units
from reports.accuracy.record import (
    BARELY_RATED,
    BENCHMARK,
    FULL,
    PRINTED,
    TOP,
    AccuracyRecord,
    ModelScores,
)
from reports.layout import note, table
from reports.sheets import Sheet, Verbatim, as_markdown
from reports.text import inert

_CHART_LINES = 6


def _shown(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _preamble(record: AccuracyRecord) -> list[str]:
    dataset, label = record.dataset, " (synthetic)" if record.dataset.synthetic else ""
    lines = [
        f"Accuracy on {dataset.name}{label}, measured: {dataset.ratings:,} ratings, "
        f"{units.counted(record.repeats, 'repeat')} from seed {record.seed}, d = {record.dim}.",
        *dataset.notes,
    ]
    if record.not_comparable:
        lines.append(f"The figures cannot be compared with the paper's: {record.not_comparable}.")
    return lines


def _errors(record: AccuracyRecord) -> Sheet:
    def count(value: float | None) -> str:
        return _shown(value and round(value, 1), "g")

    def beside(ours: str, theirs: str) -> str:
        return f"{ours} ({theirs})" if ours and theirs else ours

    results = [result for result in record.results if result.rmse is not None]
    columns: dict[str, Callable[[ModelScores], str]] = {
        "Model": lambda r: r.model,
        "RMSE": lambda r: _shown(r.rmse, ".4f"),
        "+/-": lambda r: _shown(r.rmse_std if record.repeats > 1 else None, ".4f"),
        "Paper": lambda r: _shown(r.paper_rmse, ".4f"),
        "Loss %": lambda r: beside(
            *(_shown(loss and 100 * loss, ".1f") for loss in (r.loss, r.paper_loss))
        ),
        "Iter.": lambda r: beside(count(r.iterations), count(r.paper_iterations)),
    }
    filled = {name: cell for name, cell in columns.items() if any(map(cell, results))}
    notes = ["Predictions are not clipped."]
    if "+/-" in filled:
        notes.append("+/- is the standard deviation between repeats.")
    if "Loss %" in filled:
        notes.append(f"Loss is against {BENCHMARK}.")
    notes.append("Iterations are re-training steps for CryptoRec, and training passes otherwise.")
    if "Paper" in filled:
        notes.append("The paper's are in brackets.")
    if any(result.model.endswith("-fixed") for result in results):
        notes.append("A -fixed row is what the encrypted protocol computes.")
    if missed := [
        f"{r.model} by {r.rmse - r.paper_rmse:.4f}"
        for r in results
        if r.rmse and r.paper_rmse and round(r.rmse, 4) > r.paper_rmse
    ]:
        notes.append(f"Short of the paper's figure: {', '.join(missed)}.")
    rows = [[cell(result) for cell in filled.values()] for result in results]
    return Sheet("Error on held-out ratings", list(filled), rows, " ".join(notes))


def _top_ten(record: AccuracyRecord) -> Sheet:
    rows = [
        (
            result.model,
            _shown(result.ndcg_at_10, ".4f"),
            _shown(result.recall_at_10, ".4f"),
            _shown(result.barely_rated, ".1%"),
            _shown(result.coverage, ".1%"),
        )
        for result in record.results
    ]
    return Sheet(
        "The top ten",
        ("Model", f"nDCG@{TOP}", f"Recall@{TOP}", "Barely rated", "Coverage"),
        rows,
        "Each Client's unfed items are ranked by unclipped score. A hit is a held-out rating of "
        f"{record.liked_from:g} or more, and Clients with none are skipped. Barely rated is the "
        f"share of places taken by items with under {BARELY_RATED} of the Server's ratings. "
        "Coverage is the share of the catalogue that is in any top ten. "
        "A model with no RMSE only ranks.",
    )


def _grid(record: AccuracyRecord) -> Sheet:
    rows = [
        (
            f"{point.eta:g}",
            f"{point.lam:g}",
            str(point.dim),
            f"{point.validation_rmse:.4f}",
            _shown(point.validation_rmse_std if record.repeats > 1 else None, ".4f"),
        )
        for point in record.grid
    ]
    return Sheet(
        "The paper's grid, best first",
        ("eta", "lambda", "d", "Validation RMSE", "+/-"),
        rows,
        "On Server's users who were left out of training. The tables above keep the paper's "
        f"choice of eta and lambda, which it made with d = {paper.DIM}.",
    )


def privacy_sheet(record: AccuracyRecord) -> Sheet:
    def with_spread(value: float | None, spread: float | None) -> str:
        return _shown(value, ".3f") + ("" if spread is None else f" +/- {spread:.3f}")

    first = record.privacy[0]
    rows: list[tuple[str, ...]] = []
    for point in record.privacy:
        model = _shown(point.epsilon, "g") or "none", with_spread(point.ndcg_at_10, point.ndcg_std)
        rows += [
            (
                *(("", "") if at else model),
                each.attacker,
                with_spread(each.auc, each.auc_std),
                _shown(each.tpr, ".2f"),
            )
            for at, each in enumerate(point.attacks)
        ] or [model]
    attack = ("Attacker", "AUC", "TPR") if first.attacks else ()
    said = (
        "AUC and TPR, the true-positive rate at 1% false positives, are those of the two "
        "attackers on the training users. A better attack may find more."
        if attack
        else "There are too few users for the attack on the training users."
    )
    return Sheet(
        f"{first.model} against epsilon",
        ("Epsilon", f"nDCG@{TOP}", *attack),
        rows,
        f"Delta is {first.delta:g}. {said} +/- is the standard deviation between repeats.",
    )


def _dims(record: AccuracyRecord) -> Sheet:
    rows = [
        (str(p.dim), f"{p.rmse:.4f}", units.duration(p.server_cpu_s), units.size(p.total_bytes))
        for p in record.dims
    ]
    return Sheet(
        "Accuracy against cost",
        ("d", "RMSE", "Server CPU", "Traffic"),
        rows,
        f"The first repeat, and a measured pretrained query ({record.dims[0].scheme}) for each d, "
        f"on {record.machine.cpu}.",
    )


def _sheets(record: AccuracyRecord) -> Iterator[Sheet]:
    if any(result.rmse is not None for result in record.results):
        yield _errors(record)
    yield _top_ten(record)
    if record.grid:
        yield _grid(record)
    if record.dims:
        yield _dims(record)
    if record.privacy:
        yield privacy_sheet(record)


def _on_retraining(record: AccuracyRecord) -> str:
    assert record.retraining
    gap = record.retraining.joint_gap
    return (
        f"{FULL} holds Q still and gives each Client her own step size. {PRINTED} repeats the "
        "paper's step. Each stops where the Server's validation users do best. In the latter, the "
        "tau users' steps do not see the Client's. If they did, predictions after "
        f"{gap.steps} steps would move by {gap.mean:.4f} stars on average and {gap.max:.4f} at "
        f"most, over {units.counted(gap.clients, 'Client')}."
    )


@dataclass(frozen=True)
class _Chart:
    """One mark for each step."""

    values: Sequence[float]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        low, high, mark = min(self.values), max(self.values), "*" if options.ascii_only else "●"
        last = _CHART_LINES - 1
        lines = [round((high - value) / ((high - low) or 1) * last) for value in self.values]
        for line in range(_CHART_LINES if high > low else 1):
            marks = " ".join(mark if at == line else " " for at in lines).rstrip()
            label = f"{high - (high - low) * line / last:8.4f} | "
            yield Text.assemble((label, "dim"), (marks, "cyan"), no_wrap=True, overflow="crop")
        ticks = "".join(f"{step:<10}" for step in range(0, len(lines), 5)).rstrip()
        yield Text(f"{'steps':>8}   {ticks}", "dim", no_wrap=True, overflow="crop")


def _rich(record: AccuracyRecord) -> RenderableType:
    parts: list[RenderableType] = [*map(inert, _preamble(record)), Text()]
    for sheet in _sheets(record):
        shown = table(*sheet.headings)
        # Tight enough for the longest model name and every column to share 80 characters.
        shown.padding, shown.columns[0].no_wrap = (0, 1, 0, 0), True
        for row in sheet.rows:
            shown.add_row(*row)
        parts += [Text(sheet.title, "bold"), shown, note(sheet.note), Text()]
    if record.retraining:
        title = Text(f"RMSE against re-training step, for {FULL}", "bold")
        parts += [title, _Chart(record.retraining.rmse), note(_on_retraining(record))]
    return Group(*parts)


def as_document(record: AccuracyRecord) -> Verbatim:
    shown = list(_sheets(record))
    if record.retraining:
        curves = {FULL: record.retraining.rmse, PRINTED: record.retraining.printed_rmse}
        steps = [k for k in range(max(map(len, curves.values()))) if k < 5 or k % 5 == 0]
        rows = [
            [model, *(f"{curve[k]:.4f}" if k < len(curve) else "" for k in steps)]
            for model, curve in curves.items()
        ]
        title = "RMSE against re-training step"
        shown.append(Sheet(title, ["Steps", *map(str, steps)], rows, _on_retraining(record)))
    return as_markdown(_preamble(record), shown)


FORMATS: dict[str, Callable[[AccuracyRecord], RenderableType]] = {
    "rich": _rich,
    "markdown": as_document,
}
