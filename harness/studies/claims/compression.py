"""Claims about pruning and weight sharing, each for one of the paper's datasets.

A ratio holds if ours saves at least 95% as much as the paper's, so it says that the saving can be
had, not that the figure was reproduced. Reuse depends on the 2,048 shared values, which the paper
does not give. Ours are evenly spaced from -1 to 1, and the record also has the lower figure for
values spread over just the weights' own range.
"""

from harness.studies.claims.evidence import Evidence
from harness.studies.claims.findings import TOLERANCE, judged, unchecked
from reports import paper
from reports.claims.record import ClaimFinding

_MOST_LOSS = 0.001
"""Of RMSE: a fifth of the least spread that the paper reports between runs of its model."""
_AT_LEAST = f"it is at least {1 - TOLERANCE:.0%} of the paper's"


def pruning(dataset: str, evidence: Evidence) -> ClaimFinding:
    printed, threshold = paper.PRUNING_RATIO[dataset], paper.PRUNING_THRESHOLD
    claim = f"A threshold of {threshold:g} prunes {printed:.1%} of the weights."
    if not (found := evidence.compression(dataset)):
        return _needs_ratings(claim, dataset)
    return judged(
        found.pruning_ratio >= printed * (1 - TOLERANCE),
        paper=claim,
        measured=f"{found.pruning_ratio:.1%}",
        rule=_AT_LEAST,
        reason="On our trained model. The ratio depends on details of training that the paper "
        "does not give.",
        figures={"pruning_ratio": found.pruning_ratio},
    )


def reuse(dataset: str, evidence: Evidence) -> ClaimFinding:
    printed, bits = paper.REUSE_RATIO[dataset], paper.SHARED_WEIGHT_BITS
    claim = f"With {bits}-bit weights, {printed:.1%} of the products are reused."
    if not (found := evidence.compression(dataset)):
        return _needs_ratings(claim, dataset)
    return judged(
        found.reuse_ratio >= printed * (1 - TOLERANCE),
        paper=claim,
        measured=f"{found.reuse_ratio:.1%}",
        rule=_AT_LEAST,
        reason="On our trained model, within each row of A and of Q^T. The paper does not say how "
        f"it picks its {2**bits:,} values. Ours are evenly spaced from -1 to 1; over just the "
        f"weights' own range they would give {found.tight_reuse_ratio:.1%}.",
        figures={"reuse_ratio": found.reuse_ratio, "tight_reuse_ratio": found.tight_reuse_ratio},
    )


def no_loss(dataset: str, evidence: Evidence) -> ClaimFinding:
    claim = "Pruning and quantising cost no accuracy."
    if not (found := evidence.compression(dataset)):
        return _needs_ratings(claim, dataset)
    return judged(
        found.rmse_after - found.rmse_before <= _MOST_LOSS,
        paper=claim,
        measured=f"RMSE {found.rmse_before:.5f} before, {found.rmse_after:.5f} after",
        rule=f"it rises by at most {_MOST_LOSS}",
        reason=f"On {found.held_out:,} held-out ratings of the real {dataset}.",
        figures={"rmse_before": found.rmse_before, "rmse_after": found.rmse_after},
    )


def _needs_ratings(claim: str, dataset: str) -> ClaimFinding:
    return unchecked(claim, f"It needs the real {dataset} ratings. Point --data-dir at them.")
