"""Claims about time."""

import numpy as np

from harness.studies.claims.evidence import Evidence
from harness.studies.claims.findings import judged
from reports import paper, units
from reports.claims.record import ClaimFinding

_EXPONENT_TOLERANCE = 0.25


def few_seconds(evidence: Evidence) -> ClaimFinding:
    """The paper's own slowest Server says what it means by "a few"."""
    limit = max(c.server_wall_s for n in paper.ITEMS if (c := paper.costs("pretrained", n)))
    query = evidence.query("pretrained")
    seconds, workers = query.server_wall_s, query.server_workers
    measured = (
        f"{units.duration(seconds)} with {units.counted(workers, 'worker')}, and "
        f"{units.duration(query.server_cpu_s)} of CPU, for our Paillier Server"
    )
    # Missing the limit on fewer cores than the paper had would refute nothing.
    projected = seconds > limit and workers < paper.CORES
    if projected:
        seconds = query.server_cpu_s / paper.CORES
        measured = f"{units.duration(seconds)} on {paper.CORES} cores, from a measured {measured}"
    return judged(
        seconds <= limit,
        paper='A Server with thousands of items answers in "a few seconds": at most '
        f"{units.duration(limit)} on {paper.CORES} cores, in its table.",
        measured=measured,
        basis="projected" if projected else "measured",
        rule=f"it takes at most {units.duration(limit)} here or, if it had fewer workers, with its "
        f"CPU spread evenly over {paper.CORES} cores",
        reason=f"Synthetic weights at the {evidence.shape.name} shape. The Client spends another "
        f"{units.duration(query.client_cpu_s)} of CPU. The claim does not cover re-training.",
        figures={"server_wall_s": query.server_wall_s, "server_cpu_s": query.server_cpu_s},
    )


def cost_growth(evidence: Evidence) -> ClaimFinding:
    times = evidence.algorithm2_cpu_s
    logs = np.log([[m, d, np.e] for m, d in times])
    of_m, of_d, _ = np.linalg.lstsq(logs, np.log(list(times.values())))[0].tolist()
    points = ", ".join(f"{m}x{d} {units.duration(cpu_s)}" for (m, d), cpu_s in times.items())
    return judged(
        max(abs(of_m - 1), abs(of_d - 1)) <= _EXPONENT_TOLERANCE,
        paper="A query's cost grows as m times d.",
        measured=f"the Server's CPU grows as m^{of_m:.2f} d^{of_d:.2f}",
        rule=f"both exponents are within {_EXPONENT_TOLERANCE} of 1",
        reason=f"Algorithm 2 in plain python-paillier, on synthetic weights: {points}.",
        figures={"items_exponent": of_m, "dim_exponent": of_d},
    )
