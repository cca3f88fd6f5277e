"""Claims about bytes: ciphertexts, the encrypted `Q`, and the two communication tables."""

from harness.studies.claims.evidence import Evidence
from harness.studies.claims.findings import TOLERANCE, judged, unchecked
from reports import paper, units
from reports.claims.record import Basis, ClaimFinding
from reports.paper import binary_size

_AT_MOST = f"it is at most {TOLERANCE:.0%} above the paper's"


def paillier_ciphertext(evidence: Evidence) -> ClaimFinding:
    size = evidence.paillier_ciphertext_bytes
    return judged(
        size <= paper.PAILLIER_CIPHERTEXT_BYTES * (1 + TOLERANCE),
        paper=f"A Paillier ciphertext takes {binary_size(paper.PAILLIER_CIPHERTEXT_BYTES)}.",
        measured=f"{size} bytes",
        rule=_AT_MOST,
        reason=f"With python-paillier and a {paper.PAILLIER_KEY_BITS}-bit key, as in the paper.",
        figures={"bytes": size},
    )


def bfv_ciphertext(evidence: Evidence) -> ClaimFinding:
    size = evidence.bfv_ciphertext
    return judged(
        size.wire_bytes <= paper.BFV_CIPHERTEXT_BYTES * (1 + TOLERANCE),
        paper=f"A ciphertext at N = {paper.RING_DEGREE} takes "
        f"{binary_size(paper.BFV_CIPHERTEXT_BYTES)}.",
        measured=f"{binary_size(size.wire_bytes)} on the wire, bit-packed; "
        f"{binary_size(size.ram_bytes)} in RAM",
        rule=f"the size on the wire is at most {TOLERANCE:.0%} above the paper's",
        reason="The paper counts one polynomial, at 24 bytes a coefficient in its SEAL 2. A "
        "ciphertext has two, and today's SEAL holds a coefficient as one word for each prime.",
        figures={"wire_bytes": size.wire_bytes, "ram_bytes": size.ram_bytes},
    )


def encrypted_q(evidence: Evidence) -> ClaimFinding:
    weights = paper.ITEMS["ml1m"] * paper.DIM
    own, today = weights * paper.BFV_CIPHERTEXT_BYTES, weights * evidence.bfv_ciphertext.ram_bytes
    return judged(
        min(own, today) >= paper.ENCRYPTED_Q_BYTES * (1 - TOLERANCE),
        paper=f"An encrypted Q for ml1m needs {binary_size(paper.ENCRYPTED_Q_BYTES)} of RAM.",
        measured=f"{binary_size(today)} in today's SEAL; {binary_size(own)} by the paper's sizes",
        basis="projected",
        rule=f"neither is more than {TOLERANCE:.0%} below the paper's",
        reason=f"{weights:,} ciphertexts on the paper's ring. Its point is that this is too much.",
        figures={"ram_bytes": today, "arithmetic_bytes": own},
    )


def pretrained_table(evidence: Evidence) -> ClaimFinding:
    return _table("pretrained", 2, evidence.paillier_ciphertext_bytes, "projected")


def retraining_table(_: Evidence) -> ClaimFinding:
    return _table("retrain-once", 3, paper.BFV_CIPHERTEXT_BYTES, "arithmetic")


def retraining_as_printed(evidence: Evidence) -> ClaimFinding:
    ring = evidence.working_ring
    return _table(
        "retrain-once",
        3,
        ring.wire_bytes,
        "projected",
        f" That is one lane, bit-packed, on the smallest ring that decrypts (N = {ring.degree}).",
    )


def engine_traffic(protocol: str, evidence: Evidence) -> ClaimFinding:
    name = evidence.shape.name
    if not (costs := paper.costs(protocol, name)):
        return unchecked(f"The traffic of {protocol}.", f"The paper has no {name} shape.")
    total = evidence.query(protocol).total_bytes
    return judged(
        total <= costs.total_bytes * (1 + TOLERANCE),
        paper=f"A {protocol} query on {name} moves {binary_size(costs.total_bytes)}.",
        measured=f"{binary_size(total)} for our protocol, {units.ratio(total, costs.total_bytes)}",
        rule=_AT_MOST,
        reason="Ours is packed, and counts keys and set-up too. Synthetic weights.",
        figures={"total_bytes": total},
    )


def _table(protocol: str, vectors: int, each: int, basis: Basis, remark: str = "") -> ClaimFinding:
    """One ciphertext of `each` bytes for every item of every vector that travels."""
    printed = {n: c.total_bytes for n in paper.ITEMS if (c := paper.costs(protocol, n))}
    found = {name: vectors * paper.ITEMS[name] * each for name in printed}
    gaps = {name: found[name] / printed[name] - 1 for name in printed}
    worst = max(gaps, key=lambda name: abs(gaps[name]))

    def listed(sizes: dict[str, int]) -> str:
        return ", ".join(f"{binary_size(size)} ({name})" for name, size in sizes.items())

    return judged(
        abs(gaps[worst]) <= TOLERANCE,
        paper=f"A {protocol} query moves {listed(printed)}.",
        measured=listed(found),
        basis=basis,
        rule=f"each is within {TOLERANCE:.0%} of the paper's",
        reason=f"{vectors} ciphertexts of {binary_size(each)} for each item.{remark} "
        f"The largest gap is {gaps[worst]:+.1%}, on {worst}.",
        figures={f"{name}_bytes": size for name, size in found.items()},
    )
