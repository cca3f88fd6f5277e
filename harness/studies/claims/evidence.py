"""What the claims are judged on. Each measurement is taken when first asked for, and only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import cast

import data.datasets
from data.split import split
from harness.execution.local import Local
from harness.metering.launch import run_unsaved
from harness.progress import Progress
from harness.studies import datasets, run
from harness.studies.accuracy import cells
from harness.studies.accuracy.study import AccuracyPlan, study
from harness.studies.claims import experiments
from harness.studies.costs.printed import algorithm3
from harness.studies.costs.shapes import QueryShape, model_for, row_for
from protocols import registry
from protocols.he.bfv.backends import VECTOR
from protocols.he.bfv.memory import server_ram
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.cryptorec.model import Model
from protocols.models.kind import Options
from protocols.printed import compression as weights
from protocols.printed.algorithm3_bfv import RingSize
from protocols.retrain import Retrain
from reports import paper, units
from reports.accuracy.record import AccuracyRecord
from sim.games.results import Score

_LARGEST = max(paper.ITEMS, key=paper.ITEMS.__getitem__)
_ADVISED_STEPS = 4
_SMALL = QueryShape("small", 16, 4)


@dataclass(frozen=True)
class QueryCost:
    """One metered query of this project's own protocol."""

    total_bytes: int
    server_wall_s: float
    server_cpu_s: float
    server_workers: int
    server_peak_rss_bytes: int
    client_cpu_s: float


@dataclass(frozen=True)
class Steps:
    """Several steps under encryption, run at `shape`."""

    count: int
    shape: QueryShape
    exact: bool
    query: QueryCost
    full_size_ram_bytes: int
    """Projected for a Server with one worker."""


class Evidence:
    def __init__(
        self,
        data_dir: Path | None = None,
        workers: int | None = None,
        progress: Progress | None = None,
        run_accuracy: bool = False,
        shape: QueryShape | None = None,
    ) -> None:
        """Queries run at `shape`: by default the paper's largest, which is its hardest case."""
        self.shape = shape or QueryShape(_LARGEST, paper.ITEMS[_LARGEST], paper.DIM)
        self.failures: list[str] = []
        """Checks that this project's own code failed on the way."""
        self._data_dir, self._workers, self._progress = data_dir, workers, progress or Progress()
        # Listed now, so that a wrong folder is refused before minutes of work.
        self._real = {e.name for e in data.datasets.listing(data_dir) if e.status == "found"}
        self._run_accuracy = run_accuracy
        self._datasets: dict[str, data.datasets.Dataset] = {}
        self._queries: dict[str, QueryCost] = {}
        self._compressions: dict[str, weights.Compression] = {}

    def query(self, name: str) -> QueryCost:
        if name not in self._queries:
            self._queries[name] = self._query(registry.find(name), self.shape)
        return self._queries[name]

    @cached_property
    def four_steps(self) -> Steps:
        """At full size this takes minutes, so it runs on a small catalogue."""
        protocol, failures = Retrain(_ADVISED_STEPS), len(self.failures)
        query = self._query(protocol, _SMALL)
        declared = protocol.declare(cast(Model, model_for(protocol, self.shape)))
        ram = sum(server_ram(protocol.instance(protocol.describe(declared)), VECTOR))
        return Steps(_ADVISED_STEPS, _SMALL, len(self.failures) == failures, query, ram)

    def compression(self, name: str) -> weights.Compression | None:
        """None without the real ratings: a stand-in would say nothing about the paper."""
        if name in self._real and name not in self._compressions:
            options = Options()
            dataset = self._dataset(name)
            parts = split(dataset.ratings, options.seed)
            path = run.train(CRYPTOREC, parts, options, dataset.synthetic, self._progress)
            self._progress.step(f"Pruning and quantising the {name} model")
            self._compressions[name] = weights.measure(storage.load(path, CRYPTOREC), parts)
        return self._compressions.get(name)

    def accuracy(self, name: str, models: Sequence[str]) -> AccuracyRecord | str:
        """These rows of the study at its defaults, or else why they cannot be had."""
        if name not in self._real:
            return f"It needs the real {name} ratings. Point --data-dir at them."
        plan = AccuracyPlan(self._dataset(name), models)
        if all(map(cells.cached, plan.cells)):
            return study(plan, Local(self._workers).map)
        if self._run_accuracy:
            return study(plan, Local(self._workers).map, self._progress)
        return (
            f"It needs finished cells. Run `cryptorec accuracy --dataset {name}` on the real "
            "ratings first, or add --run-accuracy here."
        )

    @cached_property
    def working_ring(self) -> RingSize:
        self._progress.step("Finding the smallest ring for Algorithm 3")
        return algorithm3.smallest_ring()

    @cached_property
    def projection(self) -> algorithm3.Projection:
        self._progress.step("Running Algorithm 3 at two small sizes")
        return algorithm3.project(self.shape.items, self.shape.dim)

    @cached_property
    def ring_trial(self) -> experiments.RingTrial:
        working = self.working_ring
        self._progress.step("Running Algorithm 3 on the paper's ring")
        trial = experiments.try_papers_ring(working)
        if not trial.control_exact:
            self.failures.append("Algorithm 3 differs from its ideal function on a working ring.")
        return trial

    @cached_property
    def two_models(self) -> Score:
        working = self.working_ring
        self._progress.step("Telling two models apart after relinearization")
        return experiments.tell_two_models(working)

    @cached_property
    def paillier_ciphertext_bytes(self) -> int:
        return experiments.paillier_ciphertext_bytes()

    @cached_property
    def bfv_ciphertext(self) -> experiments.CiphertextSize:
        return experiments.bfv_ciphertext_size()

    @cached_property
    def algorithm2_cpu_s(self) -> dict[tuple[int, int], float]:
        self._progress.step("Timing Algorithm 2 at several sizes")
        return experiments.time_algorithm2()

    def _dataset(self, name: str) -> data.datasets.Dataset:
        if name not in self._datasets:
            self._datasets[name] = datasets.load(name, self._data_dir, 0, self._progress)
        return self._datasets[name]

    def _query(self, protocol: Protocol, shape: QueryShape) -> QueryCost:
        name = protocol.name
        self._progress.step(f"Running {name} at the {shape.name} shape")
        model, row = model_for(protocol, shape), row_for(shape)
        outcome = run_unsaved(protocol, model, row, self._workers)
        if outcome.mismatches(protocol, model, row):
            self.failures.append(f"The output of {name} differs from its ideal function.")
        server, limit = outcome.server, paper.RAM_CLAIM_BYTES
        if name == paper.RAM_CLAIM_PROTOCOL and server.peak_rss_bytes >= limit:
            peak = units.size(server.peak_rss_bytes)
            self.failures.append(f"The {name} Server took {peak}, not under {units.size(limit)}.")
        return QueryCost(
            total_bytes=outcome.traffic.total,
            server_wall_s=server.wall_s,
            server_cpu_s=server.cpu_s,
            server_workers=server.workers,
            server_peak_rss_bytes=server.peak_rss_bytes,
            client_cpu_s=outcome.client.cpu_s,
        )
