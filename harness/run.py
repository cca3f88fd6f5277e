"""The study behind `run`: train, query between two metered processes, and check the answer.

The harness plays the ideal world's trusted party, and so it alone holds both inputs.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from data.datasets import Dataset
from data.errors import InputError
from data.ratings import Catalogue, Floats, Row
from data.split import Split, split
from harness import datasets, machine
from harness.launch import run_query
from harness.outcome import Cost, Outcome, PartyUsage
from harness.progress import Progress
from parties.traffic import Traffic
from protocols.descriptor import MAX_DIM
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.cache import cached_model
from protocols.models.kinds import CRYPTOREC, KINDS, AnyModel, Kind, kind_of
from protocols.models.knn import KnnModel
from protocols.models.training import Settings
from reports import paper, run_record
from reports.link import Latency, Link, project
from reports.run_record import RunRecord
from reports.run_screen import phase_name

_SUGGESTED_USERS = 5


def study(
    protocol: Protocol,
    dataset: Dataset,
    settings: Settings,
    *,
    user: str | None = None,
    workers: int | None = None,
    max_ram: int = paper.RAM_CLAIM_BYTES,
    timeout: float | None = None,
    output_noise: float = 0.0,
    top: int = 10,
    link: Link | None = None,
    progress: Progress | None = None,
) -> RunRecord:
    """One query by one Client. A failed check is no error: the record's `failures` name it."""
    progress = progress or Progress()
    protocol.check_output_noise(output_noise)
    kind = KINDS[protocol.kind]
    parts = split(dataset.ratings, settings.seed)
    client = choose_client(parts, user)
    row = parts.fed.row(client)
    model_path = train(parts, settings, dataset.synthetic, progress, kind)

    progress.step("Starting the parties")
    outcome = run_query(
        protocol,
        model_path,
        row,
        workers=workers,
        max_ram=max_ram,
        timeout=timeout,
        output_noise=output_noise,
        on_phase=lambda party, phase: progress.step(f"{party.title()}: {phase_name(phase)}"),
    )

    progress.step("Checking the output")
    model, declared = storage.load(model_path, kind), outcome.descriptor.declared
    ideal = protocol.ideal(model, declared, row)
    if outcome.noise is not None:
        ideal = [value + noise for value, noise in zip(ideal, outcome.noise, strict=True)]
    pairs = enumerate(zip(outcome.output, ideal, strict=True))
    mismatches = len({i % declared.items for i, (got, wanted) in pairs if got != wanted})
    scores = protocol.predictions(declared, outcome.output)
    distances = np.abs(scores - protocol.reference(model, row))
    ram_check = run_record.RamCheck(
        limit_bytes=max_ram, passed=outcome.server.peak_rss_bytes < max_ram
    )
    comparable_accuracy = kind is CRYPTOREC and not dataset.synthetic and model.dim == paper.DIM

    return RunRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        protocol=protocol.name,
        scheme=protocol.scheme,
        iterations=protocol.iterations,
        model=kind.name,
        dim=model.dim,
        density=model.density if isinstance(model, KnnModel) else None,
        seed=settings.seed,
        dataset=datasets.summary(dataset),
        user=parts.fed.user_ids[client],
        user_ratings=len(row),
        output_noise=declared.output_noise,
        exact=mismatches == 0,
        mismatches=mismatches,
        float_distance=run_record.Distance(
            mean=float(distances.mean()), max=float(distances.max())
        ),
        held_out=run_record.HeldOutError(
            rmse=_held_out_rmse(model, parts),
            ratings=len(parts.held_out),
            paper_rmse=paper.PRETRAINED_RMSE.get(dataset.name) if comparable_accuracy else None,
        ),
        ram_check=ram_check if protocol.name == paper.RAM_CLAIM_PROTOCOL else None,
        bytes=_bytes(outcome.traffic),
        rounds=outcome.rounds,
        latency=_latency(link, outcome) if link else None,
        client=_party(outcome.client),
        server=_party(outcome.server),
        operations=dict(outcome.operations),
        parameters=outcome.descriptor.parameters,
        paper=paper.costs(protocol.name, dataset.name),
        top=_best_unrated(model.catalogue, scores, row, top),
    )


def choose_client(parts: Split, user: str | None) -> int:
    """The index among the Clients of `user`, or of the one with the median number of ratings."""
    clients = parts.fed.user_ids
    if user is None:
        return int(np.argsort(parts.fed.counts, kind="stable")[len(clients) // 2])
    if user in clients:
        return clients.index(user)
    cause = (
        f"User {user!r} is one of the Server's users with this seed, so the model is trained on her"
        if user in parts.server.user_ids
        else f"The dataset has no user {user!r}"
    )
    examples = ", ".join(clients[:_SUGGESTED_USERS])
    raise InputError(
        f"{cause}. Give --user one of the {len(clients):,} Clients, such as {examples}."
    )


def train(
    parts: Split,
    settings: Settings,
    synthetic: bool,
    progress: Progress,
    kind: Kind[Any] = CRYPTOREC,
) -> Path:
    """The path of the Server's model."""
    if settings.dim > MAX_DIM:
        raise InputError(f"The dimension can be at most {MAX_DIM:,}, not {settings.dim:,}.")

    def on_epoch(done: int, most: int, rmse: float) -> None:
        label = " (synthetic)" if synthetic else ""
        progress.advance(done, most, f"epoch {done}, validation RMSE {rmse:.4f}{label}")

    progress.step("Training, if not cached")
    return cached_model(parts.server, settings, on_epoch, synthetic=synthetic, kind=kind)


def _held_out_rmse(model: AnyModel, parts: Split) -> float:
    predict, total = kind_of(model).predict, 0.0
    for user in np.flatnonzero(parts.held_out.counts).tolist():
        hidden = parts.held_out.row(user)
        errors = predict(model, parts.fed.row(user), hidden.items) - hidden.values
        total += float(errors @ errors)
    return math.sqrt(total / len(parts.held_out))


def _best_unrated(
    catalogue: Catalogue, scores: Floats, row: Row, count: int
) -> tuple[run_record.Recommendation, ...]:
    order = np.argsort(-scores, kind="stable")
    return tuple(
        run_record.Recommendation(
            item=catalogue.item_ids[i], title=catalogue.titles[i], score=float(scores[i])
        )
        for i in order[~np.isin(order, row.items)][:count]
    )


def _latency(link: Link, outcome: Outcome) -> Latency:
    return project(
        link,
        total_bytes=outcome.traffic.total,
        rounds=outcome.rounds,
        client_wall_s=outcome.client.wall_s,
        server_wall_s=outcome.server.wall_s,
    )


def _bytes(traffic: Traffic) -> run_record.Bytes:
    return run_record.Bytes(
        setup=traffic.setup,
        client_to_server=traffic.client_to_server,
        server_to_client=traffic.server_to_client,
        total=traffic.total,
        sent_by_client=run_record.Direction(**asdict(traffic.to_server)),
        sent_by_server=run_record.Direction(**asdict(traffic.to_client)),
    )


def _party(usage: PartyUsage) -> run_record.Party:
    def phases(costs: Mapping[str, Cost]) -> dict[str, run_record.Phase]:
        return {name: run_record.Phase(**asdict(cost)) for name, cost in costs.items()}

    return run_record.Party(
        pid=usage.pid,
        workers=usage.workers,
        wall_s=usage.wall_s,
        cpu_s=usage.cpu_s,
        peak_rss_bytes=usage.peak_rss_bytes,
        phases=phases(usage.phases),
        preparation=phases(usage.preparation),
        timeline=usage.timeline,
    )
