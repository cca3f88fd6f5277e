"""Meter a protocol, or test its security, from Python."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import data.datasets
from data.errors import InputError
from data.inputs import Missing
from harness.api.arguments import (
    Columns,
    FilePath,
    ProtocolChoice,
    Table,
    as_list,
    check_whole,
)
from harness.api.errors import server_errors, warn
from harness.metering.link import parse_link
from parties.process.resources import DEFAULT_MAX_RAM
from protocols import registry
from protocols.models import privacy
from protocols.models.kind import Options
from reports.run.record import RunRecord
from reports.security.record import SecurityRecord


def run(
    protocol: ProtocolChoice,
    dataset: Table | None = None,
    *,
    scheme: str | None = None,
    model: FilePath | None = None,
    dim: int | None = None,
    iterations: int | None = None,
    backend: str | None = None,
    key_bits: int | None = None,
    user: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    max_ram: int = DEFAULT_MAX_RAM,
    timeout: float | None = None,
    output_noise: float = 0.0,
    link: str | None = None,
    emulate: bool = False,
    top: int = 10,
    data_dir: FilePath | None = None,
    titles: Table | None = None,
    columns: Columns | None = None,
    scale: Sequence[float] | None = None,
    feedback: str | None = None,
    missing: Missing | None = None,
) -> RunRecord:
    """One metered, checked query: the record that `cryptorec run --json` writes.

    `protocol` is a name, `FILE.py:Class`, `FILE.toml` or a subclass of `Plugin`. The keywords are
    the command's flags. A failed check raises nothing: `failures` lists it.
    """
    from harness.studies import model_files
    from harness.studies import run as study

    check_whole(0, top=top)
    check_whole(1, iterations=iterations, key_bits=key_bits, workers=workers, max_ram=max_ram)
    kind, model_file = model_files.chosen(model, dim)
    schemes = [] if scheme is None else [scheme]
    wanted = registry.Selection([protocol], schemes, kind, iterations, backend, key_bits)
    able = registry.resolve(wanted)
    try:
        network = None if link is None else parse_link(link)
    except ValueError as error:
        raise InputError(f"Cannot use that `link`: {error}.") from None
    options = Options(dim, seed)
    loaded = (
        None
        if dataset is None
        else _dataset(
            dataset,
            data_dir,
            seed=seed,
            columns=columns,
            scale=scale,
            titles=titles,
            feedback=feedback,
            missing=missing,
        )
    )
    with server_errors():
        return study.study(
            model_files.protocol_for(able, model_file, loaded, backend, key_bits),
            loaded,
            options,
            model_file=model_file,
            user=None if user is None else str(user),
            workers=workers,
            max_ram=max_ram,
            timeout=timeout,
            output_noise=output_noise,
            top=top,
            link=network,
            emulate=emulate,
        )


def security(
    protocol: ProtocolChoice | Sequence[ProtocolChoice] | None = None,
    *,
    scheme: str | None = None,
    model: FilePath | None = None,
    iterations: int | None = None,
    backend: str | None = None,
    key_bits: int | None = None,
    trials: int | None = None,
    control_trials: int | None = None,
    queries: int | None = None,
    dataset: Table | None = None,
    dim: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    data_dir: FilePath | None = None,
    shadows: int | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    members: Table | None = None,
    non_members: Table | None = None,
    shape_seed: int | None = None,
    titles: Table | None = None,
    columns: Columns | None = None,
    scale: Sequence[float] | None = None,
    feedback: str | None = None,
    missing: Missing | None = None,
) -> SecurityRecord:
    """The security experiments: the record that `cryptorec security --json` writes.

    Without a `protocol`, every built-in one. The keywords are the command's flags. A leak raises
    nothing: `privacy` has the verdicts, `failures` each fault, and `warnings` what the run could
    not show.
    """
    from harness.execution.local import Local
    from harness.studies import model_files
    from harness.studies.security import defaults, membership, study

    check_whole(0, trials=trials, control_trials=control_trials, queries=queries, shadows=shadows)
    check_whole(0, shape_seed=shape_seed)
    check_whole(1, iterations=iterations, key_bits=key_bits, workers=workers)
    kind, model_file = model_files.chosen(model, dim)
    names, schemes = (() if each is None else as_list(each) for each in (protocol, scheme))
    wanted = registry.Selection(names, schemes, kind, iterations, backend, key_bits)
    chosen = registry.resolve(wanted, defaults.ITERATIONS)
    read = partial(_dataset, titles=titles, columns=columns, scale=scale, missing=missing)
    its_own = feedback or (model_file.model.catalogue.feedback if model_file else None)
    files = members, non_members
    given = [None if each is None else read(each, None, feedback=its_own) for each in files]
    request = membership.Request(shadows, privacy.requested(epsilon, delta), *given)
    with server_errors():
        record = study.study(
            chosen,
            None if dataset is None else read(dataset, data_dir, seed=seed, feedback=feedback),
            Options(dim, seed),
            model_file=model_file,
            trials=trials,
            control_trials=control_trials,
            queries=queries,
            training_users=request,
            shape_seed=shape_seed,
            elsewhere=Local(workers).map,
        )
    warn(record.warnings)
    return record


def _dataset(ratings: Table, data_dir: FilePath | None, **reading: Any) -> data.datasets.Dataset:
    dataset = data.datasets.load(ratings, None if data_dir is None else Path(data_dir), **reading)
    warn(dataset.notes, stacklevel=4)
    return dataset
