"""The work behind `--plots`. The weights and the costs come from the first repeat."""

import os
import tempfile
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from data.errors import InputError
from data.files import write_atomically
from data.split import split
from harness.progress import Progress
from harness.studies import run
from harness.studies.accuracy.study import AccuracyPlan
from protocols import registry
from protocols.models import storage
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kind import Options
from protocols.printed import compression as weights
from reports.accuracy.record import AccuracyRecord, DimPoint

DIMS = (16, 32, 64, 128, 256, 500)


def prepare(folder: Path) -> Path:
    """Call this before the study, so that no work is done for plots that cannot be had."""
    folder = Path(os.path.expanduser(folder))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write to {folder}: {cause}. Give --plots a folder.") from error
    return folder


def draw(
    plan: AccuracyPlan,
    record: AccuracyRecord,
    folder: Path,
    workers: int | None,
    progress: Progress,
) -> AccuracyRecord:
    """Write the figures, and return the record with the costs that were measured for them."""
    from reports.accuracy import plots

    def save(name: str, png: bytes) -> None:
        with write_atomically(folder / name) as file:
            file.write(png)
        progress.note(f"Wrote {folder / name}")

    save("retraining.png", plots.retraining(record))
    if record.privacy:
        save("privacy.png", plots.privacy(record))

    parts, options = split(plan.dataset.ratings, plan.seed), Options(record.dim, seed=plan.seed)
    model = storage.load(
        run.train(CRYPTOREC, parts, options, plan.dataset.synthetic, progress), CRYPTOREC
    )
    small = weights.compress(model)
    values = np.concatenate([small.A.ravel(), small.Q.ravel()])
    reuse = weights.reuse_by_row(small.A), weights.reuse_by_row(small.Q.T)
    save("weights.png", plots.weights(record, values, *reuse))

    record = replace(record, dims=tuple(_at(dim, plan, workers, progress) for dim in DIMS))
    save("dimension.png", plots.dimension(record))
    return record


def _at(dim: int, plan: AccuracyPlan, workers: int | None, progress: Progress) -> DimPoint:
    progress.note(f"Accuracy and cost at d = {dim}")
    protocol, options = registry.find("pretrained"), Options(dim=dim, seed=plan.seed)
    query = run.study(protocol, plan.dataset, options, workers=workers, progress=progress)
    assert query.held_out.rmse is not None, "the paper's model predicts ratings"
    return DimPoint(
        dim=dim,
        rmse=query.held_out.rmse,
        scheme=query.scheme,
        server_cpu_s=query.server.cpu_s,
        total_bytes=query.bytes.total,
        exact=query.exact,
    )
