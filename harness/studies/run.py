"""The study behind `run`: train, query between two metered processes, and check the answer.

The harness plays the ideal world's trusted party, and so it alone holds both inputs.
"""

from pathlib import Path
from typing import Any

import numpy as np

from data.datasets import Dataset
from data.errors import InputError
from data.split import Split, split
from harness import meter_records
from harness.metering import machine
from harness.metering.launch import run_query
from harness.progress import Progress
from harness.studies import datasets
from harness.studies.scoring import best_unrated, held_out_rmse
from protocols.descriptor import MAX_DIM
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.cache import cached_model
from protocols.models.cryptorec.training import Settings
from protocols.models.kinds import CRYPTOREC, KINDS, Kind
from protocols.models.knn.model import KnnModel
from reports import paper
from reports.link import Link
from reports.run import record as run_record
from reports.run.record import RunRecord
from reports.run.screen import phase_name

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
    mismatches = outcome.mismatches(protocol, model, row)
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
            rmse=held_out_rmse(model, parts),
            ratings=len(parts.held_out),
            paper_rmse=paper.PRETRAINED_RMSE.get(dataset.name) if comparable_accuracy else None,
        ),
        ram_check=ram_check if protocol.name == paper.RAM_CLAIM_PROTOCOL else None,
        bytes=meter_records.of_traffic(outcome.traffic),
        rounds=outcome.rounds,
        latency=outcome.latency(link) if link else None,
        client=meter_records.of_party(outcome.client),
        server=meter_records.of_party(outcome.server),
        operations=dict(outcome.operations),
        parameters=outcome.descriptor.parameters,
        paper=paper.costs(protocol.name, dataset.name),
        top=best_unrated(model.catalogue, scores, row, top),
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
