"""Claims about time."""

import numpy as np

from harness.claims.evidence import Evidence
from harness.claims.findings import judged
from reports import paper, units
from reports.claims_record import Finding

_EXPONENT_TOLERANCE = 0.25


def few_seconds(evidence: Evidence) -> Finding:
    """The paper's own slowest Server says what it means by "a few"."""
    limit = max(c.server_wall_s for n in paper.ITEMS if (c := paper.costs("pretrained", n)))
    query = evidence.query("pretrained")
    return judged(
        # A busy machine stretches wall time, while one idle core would need just the CPU time.
        min(query.server_wall_s, query.server_cpu_s) <= limit,
        paper='A Server with thousands of items answers in "a few seconds": at most '
        f"{units.duration(limit)} on {paper.CORES} cores, in its table.",
        measured=f"{units.duration(query.server_wall_s)} with "
        f"{units.counted(query.server_workers, 'worker')}, and "
        f"{units.duration(query.server_cpu_s)} of CPU, for our Paillier Server",
        rule=f"either is at most {units.duration(limit)}",
        reason=f"Synthetic weights at the {evidence.shape.name} shape. The Client spends another "
        f"{units.duration(query.client_cpu_s)} of CPU. The claim does not cover re-training.",
        figures={"server_wall_s": query.server_wall_s, "server_cpu_s": query.server_cpu_s},
    )


def cost_growth(evidence: Evidence) -> Finding:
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
