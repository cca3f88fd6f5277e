"""One job for ours and for each peer, in one sitting."""

import resource
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import psutil

from benchmarks.output import tell
from benchmarks.peers import environments
from benchmarks.peers.record import Entrant, Figures, PeersRecord
from harness.metering import machine
from harness.metering.launch import run_unsaved
from harness.studies.costs.shapes import QueryShape, model_for, row_for
from protocols import registry
from protocols.interface import Model

_QUERIES = 3
"""As `QUERIES` in the peers' programs."""
_LONG_ITEMS, _LONG_DIM = (2**17, 2**18, 2**19, 2**20), 128
_PROGRAMS = Path(__file__).parent / "programs"


class Peer(NamedTuple):
    name: str
    requirements: tuple[str, ...]
    pythons: tuple[str, ...]
    sanitised: str


PEERS = {
    "openfhe": Peer("OpenFHE", ("openfhe==1.6.1.0.22.4", "numpy"), ("3.10",), "no"),
    "spu": Peer(
        "SecretFlow SPU", ("spu==0.9.5",), ("3.11", "3.10"), "not checked: it sends shares"
    ),
    "tenseal": Peer("TenSEAL matmul", ("tenseal==0.3.18", "numpy"), ("3.14",), "no"),
}


def compare(shape: QueryShape, peers: Sequence[str], backends: Sequence[str]) -> PeersRecord:
    model = model_for(registry.find("pretrained", "bfv"), shape)
    return _beside(model, shape, [_theirs(model, shape, name) for name in peers], backends)


def compare_long(limit_s: float) -> PeersRecord:
    """With OpenFHE, at the longest catalogue that it finishes in the time and in the free RAM.

    The length doubles up to 2^20, for as long as twice what the last one took would fit.
    """
    finished, peer = None, PEERS["openfhe"]
    with suppress(environments.Unavailable):  # Installing it is no part of its time.
        environments.python_for("openfhe", peer.requirements, peer.pythons)
    for items in _LONG_ITEMS:
        model = model_for(
            registry.find("pretrained", "bfv"), shape := QueryShape("long", items, _LONG_DIM)
        )
        began, theirs = time.monotonic(), _theirs(model, shape, "openfhe")
        if finished and theirs.skipped:
            break
        finished = model, shape, [theirs]
        peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        fits = (
            2 * (time.monotonic() - began) <= limit_s
            and 2 * peak < psutil.virtual_memory().available
        )
        if theirs.skipped or not fits:
            break
    assert finished
    return _beside(*finished, ["vector"])


def _beside(
    model: Model, shape: QueryShape, theirs: list[Entrant], backends: Sequence[str]
) -> PeersRecord:
    ours = [_ours(model, shape, backend) for backend in backends]
    return PeersRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        items=shape.items,
        dim=shape.dim,
        entrants=(*(entrant for entrant, _ in ours), *theirs),
        mismatches=sum(mismatches for _, mismatches in ours),
    )


def _ours(model: Model, shape: QueryShape, backend: str) -> tuple[Entrant, int]:
    """Between two metered processes, on one worker. Its time includes parsing and sanitising."""
    tell(f"Ours, on {backend}")
    [protocol], row = (
        registry.with_scheme_options([registry.find("pretrained", "bfv")], backend, None),
        row_for(shape),
    )
    queries = [run_unsaved(protocol, model, row, 1) for _ in range(_QUERIES)]
    best = min(queries, key=lambda query: query.server.cpu_s)
    predictions = protocol.predictions(best.descriptor.declared, best.output)
    figures = Figures(
        version="",
        server_cpu_s=best.server.cpu_s,
        client_cpu_s=best.client.cpu_s,
        total_bytes=best.traffic.total,
        largest_error=float(np.abs(predictions - protocol.reference(model, row)).max()),
    )
    entrant = Entrant(name=f"Ours, {best.backend}", sanitised="to 2^-40", figures=figures)
    return entrant, sum(query.mismatches(protocol, model, row) for query in queries)


def _theirs(model: Model, shape: QueryShape, name: str) -> Entrant:
    peer = PEERS[name]
    tell(f"{peer.name}, {shape.items:,} items")
    with tempfile.TemporaryDirectory() as folder:
        job, result = Path(folder, "job.npz"), Path(folder, "result.json")
        r, _ = row_for(shape).dense(shape.items)
        np.savez(job, r=r, A=model.A.astype(np.float64), Q=model.Q.astype(np.float64))
        try:
            python = environments.python_for(name, peer.requirements, peer.pythons)
            environments.run("running it", [python, _PROGRAMS / f"on_{name}.py", job, result])
        except environments.Unavailable as reason:
            return Entrant(name=peer.name, sanitised=peer.sanitised, skipped=str(reason))
        figures = msgspec.json.decode(result.read_bytes(), type=Figures)
    return Entrant(name=peer.name, sanitised=peer.sanitised, figures=figures)
