"""Speed-ups over the paper's algorithms as printed, and lower bounds on CPU time.

Speed-ups and floors are taken at the ml1m shape, or at the first one chosen. Each baseline, price
and calibration runs in as many processes at once as our party used cores, so shared cores slow both
alike.

- `paillier_server`: Plain `phe` on a random block of each matrix, with the re-randomisation of
  every output.
- `paillier_client`: Plain `phe` encrypting and decrypting a sample; key generation is left out of
  both.
- `retrain_once_server`: Algorithm 3 as printed, from its counted operations and small real runs.

A floor is the Server's counted operations times the library's cost for one. Counts do not record
operand sizes, so the true figure lies between two. Neither includes parsing, encoding or
sanitising. `item-knn` has no floor.

- Paillier. `least_s`: every addition multiplies by a half-length number. `most_s`: by a whole
  ciphertext.
- BFV. `least_s`: every operation at the lowest level that the circuit reaches. `most_s`: at the top
  level.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import fmean

from harness.progress import Progress
from harness.studies.costs import unit_costs
from harness.studies.costs.measure import as_busy_as
from harness.studies.costs.printed import algorithm3, plain_phe
from harness.studies.costs.shapes import QueryShape, model_for, row_for
from harness.studies.costs.targets import PAILLIER, RETRAIN_ONCE
from protocols.descriptor import Descriptor
from protocols.he.bfv import parameters as bfv
from protocols.he.bfv.backends import BACKENDS
from protocols.he.paillier import parameters as paillier
from protocols.interface import Protocol
from protocols.models.cryptorec.model import Model
from protocols.models.linear import fixed_point
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.workers import Workers
from reports import paper
from reports.costs.record import CostRow, Floor, Speedups

_Prices = dict[str, float]


def speedups(rows: Sequence[CostRow], shape: QueryShape, progress: Progress) -> Speedups:
    """The rows are all of this shape."""
    by_path = {(row.protocol, row.scheme): row for row in rows}
    theirs: dict[str, float] = {}
    ours: dict[str, float] = {}
    if row := by_path.get(PAILLIER):
        progress.step("Timing plain phe")
        projected = {n: _plain_phe(shape, n) for n in {row.server.workers, row.client.workers}}
        theirs["paillier_server"] = projected[row.server.workers].server_cpu_s
        theirs["paillier_client"] = projected[row.client.workers].client_cpu_s
        ours |= {"paillier_server": row.server.cpu_s, "paillier_client": row.client.cpu_s}
    if row := by_path.get(RETRAIN_ONCE):
        progress.step("Timing Algorithm 3 as printed")
        with as_busy_as(row.server.workers) as busy:
            theirs["retrain_once_server"] = fmean(busy.map(_algorithm3_s, [shape] * busy.count))
        ours["retrain_once_server"] = row.server.cpu_s
    ratios = {name: theirs[name] / ours[name] for name in theirs}
    return Speedups(
        dataset=shape.name,
        dim=shape.dim,
        paillier_server=ratios.get("paillier_server"),
        paillier_client=ratios.get("paillier_client"),
        retrain_once_server=ratios.get("retrain_once_server"),
        projected_baseline_cpu_s=theirs,
    )


def floors(
    protocols: Sequence[Protocol], rows: Sequence[CostRow], shape: QueryShape
) -> Iterator[Floor]:
    """One for each of CryptoRec's own paths whose every operation has a price."""
    for protocol, row in zip(protocols, rows, strict=True):
        if protocol.kind != paper.MODEL or (row.backend or protocol.scheme) not in _PRICES:
            continue
        descriptor = protocol.describe(protocol.declare(model_for(protocol, shape)))
        with as_busy_as(row.server.workers) as busy:
            least, most = _PRICES[row.backend or protocol.scheme](descriptor, busy)
        if row.operations.keys() <= least.keys():
            yield Floor(
                protocol=row.protocol,
                scheme=row.scheme,
                dataset=row.dataset,
                server_cpu_s=row.server.cpu_s,
                least_s=sum(count * least[kind] for kind, count in row.operations.items()),
                most_s=sum(count * most[kind] for kind, count in row.operations.items()),
            )


def _plain_phe(shape: QueryShape, workers: int) -> plain_phe.PheProjection:
    protocol = PretrainedPaillier()
    model = model_for(protocol, shape)
    assert isinstance(model, Model)
    declared = protocol.declare(model)
    row = fixed_point.quantise_row(row_for(shape), declared)
    with as_busy_as(workers) as busy:
        return plain_phe.project(fixed_point.quantise(model, declared), row, busy)


def _algorithm3_s(shape: QueryShape) -> float:
    return algorithm3.project(shape.items, shape.dim).cpu_s


def _paillier_prices(descriptor: Descriptor, workers: Workers) -> tuple[_Prices, _Prices]:
    bits = descriptor.parameters_as(paillier.Parameters).key_bits
    half, whole = (unit_costs.paillier_prices(bits, size, workers) for size in (bits, 2 * bits))
    return half, whole


def _bfv_prices(backend: str, descriptor: Descriptor, workers: Workers) -> tuple[_Prices, _Prices]:
    plan = descriptor.parameters_as(bfv.Parameters)
    levels = [level for _, level in plan.levels]
    lowest, highest = (
        unit_costs.bfv_prices(backend, plan, level, workers)
        for level in (min(plan.flood_level, *levels), plan.top_level)
    )
    return lowest, highest


_PRICES: dict[str, Callable[[Descriptor, Workers], tuple[_Prices, _Prices]]] = {
    "paillier": _paillier_prices,
    **{name: partial(_bfv_prices, name) for name in BACKENDS},
}
