"""The accuracy study's figures, as PNG files' bytes."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from reports import paper, units
from reports.accuracy.record import BENCHMARK, FULL, AccuracyRecord

_Floats = NDArray[np.float64]
_BINS = 30


def retraining(record: AccuracyRecord) -> bytes:
    assert record.retraining, f"the study must include {FULL}"
    figure = _figure(record, "RMSE against re-training step", record.repeats)
    axes, full = figure.subplots(), record.result(FULL)
    axes.plot(record.retraining.rmse, "o-", markersize=4, label="Q held still, her own step size")
    axes.plot(record.retraining.validation_rmse, "--", label="the same, on validation users")
    axes.plot(
        record.retraining.printed_rmse, "s-", markersize=3, label="the paper's step, repeated"
    )
    axes.axvline(
        full.iterations or 0, color="grey", linewidth=1, label="steps chosen on validation users"
    )
    if full.paper_rmse and full.paper_iterations:
        label = "the paper's, fully re-trained"
        axes.plot(full.paper_iterations, full.paper_rmse, "k*", markersize=10, label=label)
    for result in record.results:
        if result.model == BENCHMARK and result.rmse:
            axes.axhline(result.rmse, color="green", linestyle=":", label=BENCHMARK)
    # The paper's step may diverge, and would flatten every other line.
    stable = (*record.retraining.rmse, *record.retraining.validation_rmse)
    lowest, ceiling = axes.dataLim.y0, min(axes.dataLim.y1, 1.05 * max(stable))
    margin = 0.05 * (ceiling - lowest) or 0.01
    axes.set(xlabel="steps", ylabel="RMSE", ylim=(lowest - margin, ceiling + margin))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return _png(figure)


def weights(record: AccuracyRecord, values: _Floats, reuse_a: _Floats, reuse_q: _Floats) -> bytes:
    """`values` are all weights after pruning and sharing. Each reuse is one row's."""
    title = f"Weights at d = {record.dim}, pruned and shared in {paper.SHARED_WEIGHT_BITS} bits"
    figure = _figure(record, title, width=10)
    left, right = figure.subplots(1, 2)
    # One stem for each shared value: bins that held unequal numbers of them would show a comb.
    shared, counts = np.unique(values[values != 0], return_counts=True)
    left.vlines(shared, 0, counts, linewidth=2)
    left.set(xlabel=f"value ({np.mean(values == 0):.1%} are pruned, and not shown)")
    left.set(ylabel="weights", ylim=(0, None))
    edges = np.linspace(min(reuse_a.min(), reuse_q.min(), 0.99), 1, _BINS).tolist()
    for reuse, label in (reuse_a, "rows of $A$"), (reuse_q, "rows of $Q^T$"):
        shares = np.full(len(reuse), 1 / len(reuse))
        right.hist(reuse, edges, weights=shares, alpha=0.6, label=label)
    right.set(xlabel="reuse ratio", ylabel="share of rows")
    for axis in right.xaxis, right.yaxis:
        axis.set_major_formatter(PercentFormatter(1))
    right.legend()
    return _png(figure)


def dimension(record: AccuracyRecord) -> bytes:
    figure = _figure(record, "Accuracy against cost")
    axes, points = figure.subplots(), record.dims
    axes.plot([point.server_cpu_s for point in points], [point.rmse for point in points], "o-")
    for point in points:
        at = point.server_cpu_s, point.rmse
        axes.annotate(f"d = {point.dim}", at, xytext=(5, 5), textcoords="offset points")
    axes.set(
        xlabel=f"Server CPU seconds for one pretrained query ({points[0].scheme}),\n"
        f"measured on {record.machine.cpu}",
        ylabel="RMSE",
    )
    axes.margins(0.16)
    return _png(figure)


def privacy(record: AccuracyRecord) -> bytes:
    *private, plain = record.privacy
    title = f"{plain.model} against epsilon, at delta {private[0].delta:g}"
    figure, epsilons = _figure(record, title, record.repeats, 10), [p.epsilon or 0 for p in private]
    left, right = figure.subplots(1, 2)

    def curve(axes: Axes, label: str, figures: list[tuple[float | None, float | None]]) -> None:
        values, spreads = np.array(figures, float).T
        bars = axes.errorbar(epsilons, values[:-1], spreads[:-1], fmt="o-", capsize=3, label=label)
        axes.axhline(values[-1], color=bars[0].get_color(), ls="--", label=f"{label}, no privacy")

    curve(left, plain.model, [(point.ndcg_at_10, point.ndcg_std) for point in record.privacy])
    for result in record.results:
        if result.model == "most-popular" and result.ndcg_at_10:
            left.axhline(result.ndcg_at_10, color="grey", ls=":", label=result.model)
    for means in zip(*(point.attacks for point in record.privacy), strict=True):
        curve(right, f"{means[0].attacker} attacker", [(m.auc, m.auc_std) for m in means])
    right.axhline(0.5, color="grey", ls=":", label="a guess" if plain.attacks else "too few users")
    left.set(ylabel="nDCG@10", ylim=(0, None))
    right.set(ylabel="AUC of the membership attack")
    for axes in left, right:
        axes.set(xlabel="epsilon (bars: the standard deviation between repeats)", xscale="log")
        axes.set_xticks(epsilons, [f"{epsilon:g}" for epsilon in epsilons])
        axes.minorticks_off()
        axes.legend()
    return _png(figure)


def _figure(record: AccuracyRecord, title: str, repeats: int = 1, width: float = 7) -> Figure:
    label = " (synthetic)" if record.dataset.synthetic else ""
    figure = Figure((width, 4.5), layout="constrained")
    runs = units.counted(repeats, "repeat")
    figure.suptitle(f"{title}\n{record.dataset.name}{label}, measured, {runs}", parse_math=False)
    return figure


def _png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=130)
    return content.getvalue()
