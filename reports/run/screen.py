"""The report of `run`, as one screen that fits 80 columns."""

from collections.abc import Iterator
from itertools import zip_longest

from rich.console import Group, RenderableType
from rich.text import Text

from reports import paper, units
from reports.datasets.screen import caveats, shape
from reports.layout import Timeline, labelled, measured_on, note, table, verdict
from reports.meters import PartyUsage
from reports.run.record import RunRecord, agreement
from reports.run.stages import HEADINGS, NOTE, stage_rows
from reports.text import inert

_PHASES = {
    "start": "start-up",
    "load": "load model",
    "keygen": "key generation",
    "encrypt": "encryption",
    "evaluate": "evaluation",
    "sanitise": "sanitising",
    "decrypt": "decryption",
}


def phase_name(phase: str) -> str:
    return _PHASES.get(phase, phase)


def render(record: RunRecord) -> RenderableType:
    sections = (_heading, _costs, _latency, _bytes, _stages, _phases, _checks, _recommendations)
    parts: list[RenderableType] = []
    for section in sections:
        if shown := list(section(record)):
            parts += [*shown, Text()]
    return Group(*parts, measured_on(record))


def _heading(record: RunRecord) -> Iterator[RenderableType]:
    dataset = record.dataset
    name = f"synthetic {dataset.name}" if dataset.synthetic else dataset.name
    size = units.dimension(record.dim, record.density)
    if record.iterations:
        size = f"{size}, {units.counted(record.iterations, 'step')}"
    if record.other_model:
        size = f"{record.other_model}, {size}"
    yield inert(f"{record.protocol} ({record.scheme}) on {name}, {size}", "bold")
    ratings = units.counted(record.user_ratings, "rating")
    yield inert(f"{shape(dataset)}. Client: user {record.user}, {ratings}.")
    if level := units.security(record.scheme, record.parameters.get("key_bits")):
        backend = f" Back end: {record.backend}." if record.backend else ""
        yield inert(f"Security: {level}.{backend}")
    yield from caveats(dataset)


def _costs(record: RunRecord) -> Iterator[RenderableType]:
    client, server = record.client, record.server
    keygen = record.keygen
    client_s = client.wall_s - (keygen.wall_s if keygen else 0)
    rows = [
        ["Server time", units.duration(server.wall_s)],
        ["Server CPU", units.duration(server.cpu_s)],
        ["Client time, keygen aside" if keygen else "Client time", units.duration(client_s)],
        ["Bytes, keys and all", units.size(record.bytes.total)],
    ]
    if record.rounds > 1:
        rows.append(["Rounds", str(record.rounds)])
    headings = ["Cost of one query", "Measured"]
    if theirs := record.paper:
        headings.append(f"Paper ({theirs.cores} cores)")
        rows[0].append(units.duration(theirs.server_wall_s))
        rows[1].append(f"at most {units.duration(theirs.server_wall_s * theirs.cores)}")
        rows[2].append(units.duration(theirs.client_wall_s))
        rows[3].append(units.size(theirs.total_bytes))
        if record.comparable:
            headings.append("Ratio")
            rows[0].append(units.ratio(server.wall_s, theirs.server_wall_s))
            rows[2].append(units.ratio(client_s, theirs.client_wall_s))
            rows[3].append(units.ratio(record.bytes.total, theirs.total_bytes))
    costs = table(*headings)
    for row in rows:
        costs.add_row(*row)
    yield costs

    if record.density is not None:
        times = paper.ITEM_KNN_QUERY_S.values()
        yield note(
            f"This model keeps {record.density:.1%} of the similarities. The paper's I-NBM removed "
            f"about 30% and took {min(times)} to {max(times)} s on {paper.CORES} cores, so the "
            "times are not like for like."
        )
        return
    if theirs is None:
        yield note("The paper has no figures for this dataset and protocol.")
        return
    yield note("Sizes are decimal; the paper's binary MB and GB are converted.")
    if record.other_model:
        yield note(f"No ratio: the paper's costs are for its own model, not {record.other_model}.")
    elif not record.comparable:
        yield note(f"No ratio: the paper has {theirs.items:,} items and d = {theirs.dim}.")


def _latency(record: RunRecord) -> Iterator[RenderableType]:
    if not (latency := record.latency):
        return
    measured = [] if latency.measured_s is None else [units.duration(latency.measured_s)]
    parts = table(f"Latency on {latency.link}", "Projected", *["Measured"] * len(measured))
    parts.add_row("Both parties, keygen included", units.duration(latency.compute_s))
    parts.add_row(f"Sending {units.size(record.bytes.total)}", units.duration(latency.transfer_s))
    parts.add_row(f"{latency.round_trips} round trips", units.duration(latency.round_trips_s))
    parts.add_row("End to end", units.duration(latency.total_s), *measured)
    yield parts
    if measured:
        yield note("Measured through a relay on loopback that delays and paces the traffic.")


def _bytes(record: RunRecord) -> Iterator[RenderableType]:
    split = table("Bytes", "Set-up", "Keys", "Ciphertexts", "Framing", "Total")
    for name, sent in (
        ("Client to Server", record.bytes.sent_by_client),
        ("Server to Client", record.bytes.sent_by_server),
    ):
        counts = (sent.setup, sent.keys, sent.ciphertexts, sent.framing)
        cells = list(map(units.size, (*counts, sum(counts))))
        if record.key_bytes is None:
            cells[1] = "unknown"
        split.add_row(name, *cells)
    yield split
    if record.key_bytes is None:
        yield note("The protocol marks no message as keys, so any are among its ciphertexts.")


def _stages(record: RunRecord) -> Iterator[RenderableType]:
    if record.stages:
        stages = table(*HEADINGS)
        for row in stage_rows(record.stages):
            stages.add_row(*map(inert, row))
        yield from (stages, note(NOTE))


def _phase_rows(party: PartyUsage) -> list[tuple[str, str, str]]:
    return [
        (phase_name(name) + mark, units.duration(cost.wall_s), units.duration(cost.cpu_s))
        for mark, phases in (("*", party.preparation), ("", party.phases))
        for name, cost in phases.items()
    ]


def _phases(record: RunRecord) -> Iterator[RenderableType]:
    client, server = record.client, record.server
    phases = table(
        *(f"Client, {units.counted(client.workers, 'worker')}", "Wall", "CPU"),
        *(f"Server, {units.counted(server.workers, 'worker')}", "Wall", "CPU"),
        left=(0, 3),
    )
    for left, right in zip_longest(_phase_rows(client), _phase_rows(server), fillvalue=("",) * 3):
        phases.add_row(*map(inert, (*left, *right)))
    client_ram, server_ram = units.size(client.peak_rss_bytes), units.size(server.peak_rss_bytes)
    phases.add_row(f"peak RAM {client_ram}", "", "", f"peak RAM {server_ram}", "", "")
    yield phases
    if client.preparation or server.preparation:
        yield note("* Does not depend on the query, and is no part of its cost above.")


def _checks(record: RunRecord) -> Iterator[RenderableType]:
    items, distance = record.dataset.items, record.float_distance
    noisy = bool(record.output_noise)
    outcome = agreement(record.mismatches, items, record.tolerance, noisy, record.top_k)
    rows: list[tuple[RenderableType, RenderableType]] = [
        (verdict(not record.mismatches), f"The {outcome}.")
    ]
    peak = f"Server peak RAM, workers summed: {units.size(record.server.peak_rss_bytes)}"
    if check := record.ram_check:
        whose = "the paper's" if check.limit_bytes == paper.RAM_CLAIM_BYTES else "the limit of"
        against = f"{'under' if check.passed else 'not under'} {whose}"
        rows.append((verdict(check.passed), f"{peak}, {against} {units.size(check.limit_bytes)}."))
    else:
        rows.append(("", f"{peak}."))
    rows.append(("", Timeline(record.server.timeline)))
    unit = " stars" if record.scores == "stars" else ""
    if record.output_noise:
        added = f"Output noise: uniform, up to {record.output_noise:g}{unit}."
        rows.append(("", f"{added} It is in the scores and the distance, but not in the RMSE."))
    if distance:
        reference = "the float model" if record.tolerance is None else "its reference"
        form = ".1e" if 0 < distance.mean < 0.0001 else ".4f"
        stars = f"mean {distance.mean:{form}}, max {distance.max:{form}}{unit}"
        rows.append(("", f"Distance from {reference}: {stars}."))
    held_out, label = record.held_out, " (synthetic)" if record.dataset.synthetic else ""
    if held_out.paper_rmse is not None:
        label += f" (paper: {held_out.paper_rmse})"
    for name, figure in ("RMSE", held_out.rmse), ("nDCG@10", held_out.ndcg_at_10):
        if figure is not None:
            line = f"Pre-trained model's held-out {name}, in the clear: {figure:.4f}{label}."
            rows.append(("", line))
    yield labelled(*rows)


def _recommendations(record: RunRecord) -> Iterator[RenderableType]:
    if not record.top:
        return
    label = " (synthetic)" if record.dataset.synthetic else ""
    top = table("#", "Score", "Item", f"The Client's top unrated items{label}", left=(3,))
    scores = units.scores([item.score for item in record.top])
    for rank, (item, score) in enumerate(zip(record.top, scores, strict=True), 1):
        top.add_row(str(rank), score, inert(item.item), inert(item.title))
    yield top
    yield note(f"Scores are {units.meaning(record.scores)}.")
