"""One catalogue from its factors to its Clients' answers. The factors and titles are synthetic."""

import json
import tempfile
from pathlib import Path
from statistics import fmean, median

import numpy as np
from numpy.typing import NDArray

from benchmarks.million import commands
from benchmarks.million.commands import ROOT
from benchmarks.million.record import Shop
from benchmarks.output import tell
from data.ratings import Indices, Row
from protocols import registry
from protocols.models import storage

LEAST_ITEMS = 1000
_CLIENTS, _CLICKS, _TOP = 3, 50, 10
_PENALTY = 0.01


def measure(items: int, dim: int, tree: Path = ROOT) -> Shop:
    """`tree` holds the code of all three commands."""
    rng = np.random.default_rng(0)
    # Popular items have longer factors, and the longest sets the size of the plaintext space.
    factors = rng.standard_normal((items, dim), np.float32)
    factors *= rng.lognormal(-2, 0.5, (items, 1)).astype(np.float32)
    clicks = [np.sort(rng.choice(items, _CLICKS, replace=False)) for _ in range(_CLIENTS + 1)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cache, model, mine, answer = (folder / n for n in ("cache", "m.npz", "mine.csv", "a.json"))
        tell(f"{items:,} items: import")
        flags = f"--regularisation={_PENALTY}", f"--out={model}"
        imported = commands.run(tree, cache, "import", *_written(factors, folder), *flags)
        tell(f"{items:,} items: serve and query")
        with commands.serving(tree, cache, model) as server:
            server.settle()
            start_cpu_s, clients, servers, shared = server.cpu_s(), [], [], []
            for own in clicks:
                mine.write_text("item\n" + "".join(f"p{item}\n" for item in own))
                before, words = server.cpu_s(), (f"--server={server.address}", f"--json={answer}")
                clients.append(commands.run(tree, cache, "query", mine, *words))
                servers.append(server.cpu_s() - before)
                record = json.loads(answer.read_bytes())
                top = {int(each["item"][1:]) for each in record["top"]}
                shared.append(len(top & _float_top(factors, own)))
            server_peak_bytes = server.peak_bytes()
        mismatches = _mismatches(model, clicks[-1], list(record["predictions"].values()))
    first, *returning = clients
    return Shop(
        items=items,
        import_wall_s=imported.wall_s,
        import_peak_bytes=imported.peak_bytes,
        start_cpu_s=start_cpu_s,
        server_cpu_s=median(servers[1:]),
        server_peak_bytes=server_peak_bytes,
        first_client_cpu_s=first.cpu_s,
        client_cpu_s=median(each.cpu_s for each in returning),
        client_wall_s=median(each.wall_s for each in returning),
        client_peak_bytes=max(each.peak_bytes for each in clients),
        total_bytes=record["bytes"]["total"],
        top_ten_shared=fmean(shared),
        mismatches=mismatches,
    )


def _written(factors: NDArray[np.float32], folder: Path) -> list[str]:
    """The flags of `import` for them."""
    np.save(folder / "factors.npy", factors)
    items = range(len(factors))
    (folder / "ids.txt").write_text("".join(f"p{i}\n" for i in items))
    titles = (f"p{i},Synthetic product number {i} ({1950 + i % 70})\n" for i in items)
    (folder / "titles.csv").write_text("item,title\n" + "".join(titles))
    files = {"factors": "factors.npy", "items": "ids.txt", "titles": "titles.csv"}
    return [f"--{flag}={folder / name}" for flag, name in files.items()]


def _float_top(factors: NDArray[np.float32], clicked: Indices) -> set[int]:
    """ALS's fold-in, straight from the factors."""
    gram = (factors.T @ factors).astype(np.float64) + _PENALTY * np.eye(factors.shape[1])
    scores = factors @ np.linalg.solve(gram, factors[clicked].sum(axis=0)).astype(np.float32)
    scores[clicked] = -np.inf
    return set(np.argpartition(-scores, _TOP)[:_TOP].tolist())


def _mismatches(path: Path, clicked: Indices, scores: list[float]) -> int:
    model, protocol = storage.load(path), registry.find("pretrained", "bfv", "imported-ranking")
    declared = protocol.declare(model)
    ideal = protocol.ideal(model, declared, Row(clicked, np.ones(len(clicked))))
    return int(np.count_nonzero(protocol.predictions(declared, ideal) != scores))
