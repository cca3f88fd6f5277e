"""Each goal for `ease`, from the JSON of a command."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.goals import Goal
from benchmarks.output import tell
from data import synthetic
from data.datasets import load
from data.ratings import Shape
from data.split import split
from protocols.models import storage
from protocols.models.cache import cached_model
from protocols.models.ease.kind import EASE
from protocols.models.kind import Options
from protocols.models.linear import scores
from reports.accuracy.record import TOP, AccuracyRecord
from reports.records import Record, from_json
from reports.run.record import RunRecord
from reports.train.record import TrainRecord

_PEERS = "ease-full", "implicit-als"
_LARGE = Shape(users=100_000, items=40_000, ratings=10_000_000)
_CLIENTS = 5


class CommandError(Exception):
    """A command did not end well. It has said why on standard error."""


class Ranking:
    def __init__(self, data_dir: Path, scratch: Path) -> None:
        self._data_dir, self._scratch = data_dir, scratch

    def goals(self) -> Iterator[Goal]:
        yield from self._quality()
        yield from self._queries()
        yield from self._training()

    def _quality(self) -> Iterator[Goal]:
        found = self._ndcg("ml1m", *_PEERS)
        ours, peer = found["ease-fixed"], max(_PEERS, key=found.__getitem__)
        yield Goal(name="ml1m, nDCG@10", value=ours, unit="ndcg", goal=0.29, at_least=True)
        name = f"  over the best plaintext peer, {peer}"
        yield Goal(name=name, value=ours / found[peer], unit="ratio", goal=0.97, at_least=True)
        found = self._ndcg("ml-latest-small", "most-popular")
        ours, floor = found["ease-fixed"], found["most-popular"]
        yield Goal(
            name="ml-latest-small, nDCG@10 over most-popular",
            value=ours / floor,
            unit="ratio",
            goal=1.5,
            at_least=True,
            basis=f"measured: {ours:.4f} and {floor:.4f}",
        )

    def _queries(self) -> Iterator[Goal]:
        parts = split(load("ml1m", self._data_dir).ratings, 0)
        model = storage.load(cached_model(EASE, parts.server, Options(None, 0)), EASE)
        clients = parts.fed.of_users(np.arange(_CLIENTS))
        block = scores.in_fixed_point(model, clients)
        block[clients.users, clients.items] = -np.inf
        same, runs = 0, dict[str, list[RunRecord]](bfv=[], paillier=[])
        for user, row in zip(clients.user_ids, block, strict=True):
            best = [model.catalogue.item_ids[i] for i in np.argsort(-row, kind="stable")[:TOP]]
            for scheme, records in runs.items():
                records.append(self._run(user, scheme, "ease"))
                same += [each.item for each in records[-1].top] == best
        name = "Encrypted queries with the fixed-point top ten, both schemes"
        yield Goal(name=name, value=same, unit="count", goal=2 * _CLIENTS, at_least=True)
        both = runs["bfv"], [self._run(user, "bfv", "cryptorec") for user in clients.user_ids]
        ours, papers = (median(each.server.cpu_s for each in records) for records in both)
        name = "A query on BFV over one of the paper's model, Server CPU"
        yield Goal(name=name, value=ours / papers, unit="ratio", goal=1)
        ours, papers = (each.bytes.total - each.bytes.setup for each, *_ in both)
        yield Goal(name="  bytes, set-up aside", value=ours / papers, unit="ratio", goal=1)

    def _training(self) -> Iterator[Goal]:
        out = "--model", "ease", "--out", self._scratch / "model.npz"
        found = _command(TrainRecord, "train", "ml1m", "--data-dir", self._data_dir, *out)
        yield Goal(name="Training on ml1m, time", value=found.wall_s, unit="seconds", goal=60)
        yield Goal(name="  the d that it chose", value=found.dim, unit="count", goal=256)
        ratings, file = synthetic.generate(_LARGE, 10, 0), self._scratch / "clicks.csv"
        pd.DataFrame({"user": ratings.users, "item": ratings.items}).to_csv(file, index=False)
        found = _command(TrainRecord, "train", file, "--feedback", "clicks", *out)
        yield Goal(
            name=f"Training on {found.dataset.ratings:,} synthetic clicks, RAM",
            value=found.peak_rss_bytes,
            unit="bytes",
            goal=4e9,
            basis=f"measured: {found.dataset.items:,} items, in {found.wall_s:.0f} s",
        )

    def _ndcg(self, dataset: str, *others: str) -> dict[str, float]:
        flags = "--dataset", dataset, "--data-dir", self._data_dir
        found = _command(AccuracyRecord, "accuracy", *flags, "--models", "ease-fixed", *others)
        return {each.model: each.ndcg_at_10 or 0.0 for each in found.results}

    def _run(self, user: str, scheme: str, model: str) -> RunRecord:
        flags = "--scheme", scheme, "--model", model, "--user", user, "--data-dir", self._data_dir
        return _command(RunRecord, "run", "--protocol", "pretrained", "--dataset", "ml1m", *flags)


def _command[Kind: Record](kind: type[Kind], *words: str | Path) -> Kind:
    tell(typed := " ".join(map(str, words)))
    command = [sys.executable, "-m", "harness", *words, "--json", "-"]
    done = subprocess.run(command, stdout=subprocess.PIPE)
    if done.returncode:
        raise CommandError(f"`{typed}` exited {done.returncode}.")
    return from_json(done.stdout, kind)
