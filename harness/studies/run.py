"""The study behind `run`: train, query between two metered processes, and check the answer.

The harness plays the ideal world's trusted party, and so it alone holds both inputs.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from data.datasets import Dataset
from data.errors import InputError
from data.split import Split, split
from harness.metering import machine, relay
from harness.metering.launch import run_query
from harness.progress import Progress
from harness.studies import datasets
from harness.studies.model_files import ModelFile, clients_for
from harness.studies.scoring import best_unrated
from parties.process.resources import DEFAULT_MAX_RAM
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.cache import cached_model
from protocols.models.kind import AnyModel, Kind, Options
from protocols.models.kinds import KINDS
from reports import paper
from reports.meters import Link
from reports.run import record as run_record
from reports.run.record import RunRecord
from reports.run.screen import phase_name

_SUGGESTED_USERS = 5
_NOT_HELD_OUT = run_record.HeldOutError(rmse=None, ratings=0, paper_rmse=None)
"""A model file may have been trained on any user, so none can test it."""


def study(
    protocol: Protocol,
    dataset: Dataset | None,
    options: Options,
    *,
    model_file: ModelFile | None = None,
    user: str | None = None,
    workers: int | None = None,
    max_ram: int = DEFAULT_MAX_RAM,
    timeout: float | None = None,
    output_noise: float = 0.0,
    top: int = 10,
    link: Link | None = None,
    emulate: bool = False,
    progress: Progress | None = None,
) -> RunRecord:
    """One query by one Client. A failed check is no error: the record's `failures` name it."""
    progress = progress or Progress()
    protocol.check_output_noise(output_noise)
    if emulate:
        relay.check(link)
    kind = KINDS[protocol.kind]
    if model_file:
        dataset = clients_for(model_file, dataset, options.seed)
    elif dataset is None:
        raise InputError("Give --dataset, or a model file in --model.")
    parts = split(dataset.ratings, options.seed)
    client = choose_client(parts, user)
    row = parts.fed.row(client)
    model_path = (
        model_file.path if model_file else train(kind, parts, options, dataset.synthetic, progress)
    )

    progress.step("Starting the parties")
    outcome = run_query(
        protocol,
        model_path,
        row,
        workers=workers,
        max_ram=max_ram,
        timeout=timeout,
        output_noise=output_noise,
        emulate=link if emulate else None,
        on_phase=lambda party, phase: progress.step(f"{party.title()}: {phase_name(phase)}"),
    )

    progress.step("Checking the output")
    model = model_file.model if model_file else storage.load(model_path, kind)
    declared = outcome.descriptor.declared
    mismatches = outcome.mismatches(protocol, model, row)
    scores = protocol.predictions(declared, outcome.output)
    distance = None
    if not protocol.top_k:
        gaps = np.abs(scores - protocol.reference(model, row))
        distance = run_record.Distance(mean=float(gaps.mean()), max=float(gaps.max()))
    ram_check = run_record.RamCheck(
        limit_bytes=max_ram, passed=outcome.server.peak_rss_bytes < max_ram
    )

    return RunRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        protocol=protocol.name,
        scheme=protocol.scheme,
        iterations=protocol.iterations,
        backend=outcome.backend,
        model=kind.name,
        scores="ranks" if protocol.top_k else kind.scores,
        dim=model.dim,
        density=model.density,
        seed=options.seed,
        dataset=datasets.summary(dataset),
        user=parts.fed.user_ids[client],
        user_ratings=len(row),
        output_noise=declared.output_noise,
        exact=mismatches == 0 and not protocol.tolerance,
        tolerance=protocol.tolerance,
        top_k=protocol.top_k and len(outcome.output),
        mismatches=mismatches,
        float_distance=distance,
        held_out=_held_out(kind, model, parts, dataset) if not model_file else _NOT_HELD_OUT,
        ram_check=ram_check if protocol.name == paper.RAM_CLAIM_PROTOCOL else None,
        bytes=outcome.traffic,
        rounds=outcome.rounds,
        stages=outcome.stages,
        latency=outcome.latency(link) if link else None,
        client=outcome.client,
        server=outcome.server,
        operations=dict(outcome.operations),
        parameters=outcome.descriptor.parameters,
        paper=None if model_file else paper.costs(protocol.name, dataset.name),
        top=best_unrated(model.catalogue, scores, row, top, scores > 0 if protocol.top_k else None),
    )


def _held_out(
    kind: Kind[Any], model: AnyModel, parts: Split, dataset: Dataset
) -> run_record.HeldOutError:
    if kind.scores == "ranks":
        ndcg = kind.metrics(model, parts).ndcg
        return run_record.HeldOutError(
            rmse=None, ndcg_at_10=ndcg, ratings=len(parts.held_out), paper_rmse=None
        )
    comparable = not dataset.synthetic and (kind.name, model.dim) == (paper.MODEL, paper.DIM)
    return run_record.HeldOutError(
        rmse=kind.held_out_rmse(model, parts),
        ratings=len(parts.held_out),
        paper_rmse=paper.PRETRAINED_RMSE.get(dataset.name) if comparable else None,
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
    kind: Kind[Any],
    parts: Split,
    options: Options,
    synthetic: bool,
    progress: Progress,
) -> Path:
    """The path of the Server's model."""
    on_epoch = training_progress(kind, synthetic, progress)
    progress.step("Training, if not cached")
    return cached_model(kind, parts.server, options, on_epoch, synthetic=synthetic)


def training_progress(
    kind: Kind[Any], synthetic: bool, progress: Progress
) -> Callable[[int, int, float], None]:
    def on_step(done: int, most: int, figure: float) -> None:
        label = " (synthetic)" if synthetic else ""
        progress.advance(
            done, most, f"pass {done}, validation {kind.validated_by} {figure:.4f}{label}"
        )

    return on_step
