"""The report of `security`, in 80 columns. Its verdicts come first, and a summary last."""

import math
from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from reports import units
from reports.datasets.record import DatasetSummary
from reports.datasets.screen import caveats
from reports.layout import labelled, measured_on, note, table, verdict
from reports.security import audits_screen as audits
from reports.security import membership_screen
from reports.security.histograms import side_by_side
from reports.security.record import SECRET_NAMES, Attacked, Calibration, Experiment, SecurityRecord
from reports.text import inert

_CALIBRATION_STYLES: dict[Calibration, str] = {
    "escaped": "bold red",
    "inconclusive": "yellow",
    "caught": "green",
}
"""Worst first."""


def render(record: SecurityRecord) -> RenderableType:
    sections = (
        *(audits.privacy, _heading, audits.by_subject, audits.findings, audits.unchecked),
        *(audits.limits, audits.shapes),
        *(_real, _controls, _histograms, _flooding, _extraction, audits.cheating),
        *(membership_screen.section, _summary),
    )
    parts: list[RenderableType] = []
    for section in sections:
        if shown := list(section(record)):
            parts += [*shown, Text()]
    return Group(*parts, measured_on(record))


def _name(dataset: DatasetSummary) -> str:
    return f"synthetic {dataset.name}" if dataset.synthetic else dataset.name


def _heading(record: SecurityRecord) -> Iterator[RenderableType]:
    if record.size:
        data = _name(record.dataset) if record.dataset else "a small synthetic model"
        size = f"{units.counted(record.size.items, 'item')}, d = {record.size.dim}"
        yield inert(f"Security experiments on {data}: {size}", "bold")
        if record.model:
            yield inert(f"The model is {record.model}.")
        if record.iterations:
            yield Text(f"Re-training takes {units.counted(record.iterations, 'step')} here.")
        yield Text("Keys have their real sizes. Each trial has fresh keys and a secret coin.")
    if record.dataset:
        yield from caveats(record.dataset)


def _by_protocol(experiments: Sequence[Experiment]) -> dict[str, list[Experiment]]:
    groups: dict[str, list[Experiment]] = {}
    for each in experiments:
        groups.setdefault(f"{each.protocol} ({each.scheme})", []).append(each)
    return groups


def _at_most(value: float) -> str:
    """Rounded up, so that a bound stays a bound."""
    return f"{math.ceil(round(value * 100, 9)) / 100:.2f}"


def _real(record: SecurityRecord) -> Iterator[RenderableType]:
    if not record.real:
        return
    headings = "Game", "N", "Advantage", "Interval", "Detectable", "Verdict"
    rows = table(*headings, left=(0, 5))
    for protocol, group in _by_protocol(record.real).items():
        rows.add_row(inert(protocol, "bold"))
        for each in group:
            lower = math.floor(each.advantage_lower * 100) / 100
            style = "bold red" if each.leak else "green" if each.detectable else "yellow"
            rows.add_row(
                inert(f" {each.name}"),
                f"{each.trials:,}",
                f"{each.advantage:.2f}",
                f"{lower:.2f}-{_at_most(each.advantage_upper)}",
                "nothing" if each.detectable is None else _at_most(each.detectable),
                Text(each.verdict if each.leak or each.detectable else "too few trials", style),
            )
    yield rows
    statistics = record.statistics
    yield note(
        "N is the number of trials. The advantage is |2p - 1| for the distinguisher that best "
        "guesses which of two worlds it is shown. "
        f"Intervals are exact, and corrected for {statistics.tests:,} tests: "
        f"under 1 run in {1 / statistics.false_alarm:,.0f} raises a false alarm. Detectable is the "
        f"least advantage that would be found {statistics.power:.0%} of the time."
    )


def _controls(record: SecurityRecord) -> Iterator[RenderableType]:
    if not record.controls:
        return
    rows = table("Broken variant", "Flaw", "Advantage", "Result", left=(0, 1, 3))
    rows.columns[0].no_wrap = rows.columns[3].no_wrap = True
    for protocol, group in _by_protocol(record.controls).items():
        rows.add_row(inert(protocol, "bold"))
        for variant, flaw in {each.variant: each.flaw for each in group}.items():
            games = [each for each in group if each.variant == variant]
            results = [each.calibration for each in games]
            worst = next(result for result in _CALIBRATION_STYLES if result in results)
            count = "" if worst == "inconclusive" else f" {results.count(worst)}/{len(games)}"
            rows.add_row(
                inert(f" {variant}"),
                inert(flaw),
                f"{min(each.advantage for each in games):.2f}",
                Text(worst + count, _CALIBRATION_STYLES[worst]),
            )
    yield rows
    trials = units.counted(min(each.trials for each in record.controls), "trial")
    yield note(
        f"A variant gets {trials} in each experiment that should show its flaw, and the least "
        f"advantage is shown. Caught: it leaks with advantage {record.statistics.caught_advantage} "
        "or more, and every distinguisher that it calibrates fires."
    )


def _histograms(record: SecurityRecord) -> Iterator[RenderableType]:
    # One control is enough to show what a leak looks like; the JSON has the rest.
    real = [each for each in record.histograms if not each.control]
    broken = [each for each in record.histograms if each.control]
    for position, each in enumerate(real + broken[:1]):
        if position:
            yield Text()
        whose = f"broken as {each.variant}" if each.control else "as it is served"
        yield inert(f"Reply noise of {each.protocol} ({each.scheme}), {whose}", "bold")
        yield side_by_side(each)


def _power(value: float) -> str:
    return f"2^{math.log2(value):.1f}" if value > 0 else "0"


def _flooding(record: SecurityRecord) -> Iterator[RenderableType]:
    if not record.flooding:
        return
    rows = table("Flooding", "Items", "Noise", "Bound*", "Flood", "Distance", "Claim*", "")
    rows.padding = (0, 0)
    for each in record.flooding:
        flood, distance = each.measured_flood_bits, each.measured_distance_bits
        rows.add_row(
            inert(each.protocol),
            f"{each.items:,}" if each.items else "",
            _power(each.measured_noise),
            _power(each.noise_bound),
            f"2^{each.flood_bits}*" if flood is None else f"2^{flood:.1f}",
            "" if distance is None else _distance(distance),
            _distance(each.distance_bits),
            Text("holds", "green") if each.passed else verdict(False),
        )
    yield rows
    yield note(
        "* Assumed by the protocol's average-case noise model; the rest is measured. Distance is "
        "the statistical distance between real and simulated noise that the measured flood leaves "
        "of the measured noise. No feasible number of trials shows it directly. The reply's second "
        "component is hidden only computationally (ring-LWE)."
    )


def _distance(bits: float) -> str:
    return f"2^{-math.floor(bits * 10) / 10:.1f}"


def _extraction(record: SecurityRecord) -> Iterator[RenderableType]:
    if not (extraction := record.extraction):
        return
    dataset = extraction.dataset
    size = f"{units.counted(dataset.items, 'item')}, d = {extraction.dim}"
    yield inert(f"What the output itself gives away, on {_name(dataset)}: {size}", "bold")
    yield Text(
        "A Client who follows the protocol fits a copy of the model to her answers. Below is the "
        "copy's distance from the Server's predictions, in "
        + ("stars." if extraction.protocols[0].scores == "stars" else "scores, which only rank.")
    )
    for attacked in extraction.protocols:
        yield Text()
        yield _copies(attacked, " (synthetic)" if dataset.synthetic else "")
    first = extraction.protocols[0]
    yield note(
        f"Measured on {units.counted(first.clients, 'Client')} and "
        f"{units.counted(first.held_out_ratings, 'held-out rating')}, for the best of the attacks "
        "tried; a better one may exist. Noise is fresh for each answer, so more queries average "
        "it away: it slows a copy down, and does not prevent one."
    )


def _copies(attacked: Attacked, label: str) -> RenderableType:
    levels = attacked.levels
    noises = (
        f"noise {each.output_noise:g}" if each.output_noise else "no noise" for each in levels
    )
    rows = table("", *noises)
    rows.columns[0].header = inert(f"{attacked.protocol} ({attacked.scheme})")
    for copies in zip(*(each.copies for each in levels), strict=True):
        count = f"{copies[0].queries:,} {'query' if copies[0].queries == 1 else 'queries'}"
        rows.add_row(count, *(f"{copy.error:.5f}" for copy in copies))
    if levels[0].low_bits is not None:
        rows.add_row("Q Q^T row from 1 answer", *(f"{each.low_bits:.0%}" for each in levels))
    if attacked.scores == "ranks":
        rows.add_row("Spread of the scores", *[f"{attacked.spread:.5f}"] * len(levels))
        return rows
    rows.add_row(f"Last copy's RMSE{label}", *(f"{each.copies[-1].rmse:.4f}" for each in levels))
    rows.add_row(f"Server's RMSE{label}", *(f"{each.rmse:.4f}" for each in levels))
    return rows


def _summary(record: SecurityRecord) -> Iterator[RenderableType]:
    rows: list[tuple[RenderableType, RenderableType]] = []
    rows += [(verdict(False), inert(failure)) for failure in record.failures]
    if record.settled and not record.failures:
        least = _at_most(max(each.advantage_upper for each in record.real))
        found = (
            f"No leak found, in {units.counted(len(record.audits), 'audit')} and "
            f"{units.counted(len(record.real), 'game')}. An advantage under {least} could have "
            "gone unseen."
        )
        rows.append((verdict(True), found))
    for each in (each for each in record.privacy if each.verdict == "not established"):
        whose = f"{each.protocol} ({each.scheme}), {SECRET_NAMES[each.secret]}"
        rows.append((Text("OPEN", "bold yellow"), inert(f"{whose}: not established.")))
    rows += [(Text("NOTE", "bold yellow"), inert(warning)) for warning in record.warnings]
    if rows:
        yield labelled(*rows)
