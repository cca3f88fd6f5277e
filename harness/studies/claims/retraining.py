"""Claims about one re-training step: its RAM, its ring and its circuit privacy."""

from harness.studies.claims.evidence import Evidence
from harness.studies.claims.findings import judged, unchecked
from protocols.printed.algorithm3 import live_ciphertexts
from reports import paper, units
from reports.claims.record import ClaimFinding
from sim.games import verdicts

_RAM = "One re-training iteration takes less than 2 GB of RAM."
_MOST_RAM_ERROR = 0.25
"""A projection that misses its validation run by more supports no verdict."""
_TESTBED_RAM_BYTES = 32 * paper.GB


def ram_of_engine(evidence: Evidence) -> ClaimFinding:
    query, shape = evidence.query(paper.RAM_CLAIM_PROTOCOL), evidence.shape
    peak = query.server_peak_rss_bytes
    return judged(
        peak < paper.RAM_CLAIM_BYTES,
        paper=_RAM,
        measured=f"{units.size(peak)} for our packed Server, with "
        f"{units.counted(query.server_workers, 'worker')}",
        rule=f"its processes' peaks add up to less than {paper.RAM_CLAIM_BYTES:,} bytes",
        reason=f"Synthetic weights at the {shape.name} shape, {shape.items:,} x {shape.dim}.",
        figures={"peak_rss_bytes": peak},
    )


def ram_by_arithmetic(evidence: Evidence) -> ClaimFinding:
    shape = evidence.shape
    live = live_ciphertexts(shape.items, shape.dim)
    ram = live * paper.BFV_CIPHERTEXT_BYTES
    return judged(
        ram < 2 * paper.GB,
        paper=_RAM,
        measured=f"{paper.binary_size(ram)}: {live:,} live ciphertexts of the paper's "
        f"{paper.binary_size(paper.BFV_CIPHERTEXT_BYTES)}",
        basis="arithmetic",
        rule="that is less than 2 GiB",
        reason=f"Algorithm 3 at the {shape.name} shape, releasing as printed, with the size of "
        "ciphertext taken on trust.",
        figures={"ram_bytes": ram, "live_ciphertexts": live},
    )


def ram_as_printed(evidence: Evidence) -> ClaimFinding:
    projection = evidence.projection
    ring, check, peak = projection.ring, projection.validation, projection.peak_rss_bytes
    validated = (
        f"Against a real run at {check.items} x {check.dim}, not used in the fit, the projection "
        f"was off by {check.ram_error:+.1%} in RAM and {check.cpu_error:+.1%} in CPU."
    )
    if abs(check.ram_error) > _MOST_RAM_ERROR:
        return unchecked(_RAM, f"{validated} That is too much to judge by.")
    return judged(
        peak < 2 * paper.GB,
        paper=_RAM,
        measured=f"{paper.binary_size(peak)} and {units.duration(projection.cpu_s)} of CPU for "
        f"Algorithm 3 as printed: {projection.live_ciphertexts:,} live ciphertexts of "
        f"{paper.binary_size(ring.ram_bytes)}",
        basis="projected",
        rule="that is less than 2 GiB",
        reason=f"At the {evidence.shape.name} shape, on the smallest ring that decrypts "
        f"(N = {ring.degree}), and for one lane where an exact result takes "
        f"{projection.exact_lanes}. {validated}",
        figures={
            "peak_rss_bytes": peak,
            "cpu_s": projection.cpu_s,
            "live_ciphertexts": projection.live_ciphertexts,
            "ram_error": check.ram_error,
            "cpu_error": check.cpu_error,
        },
    )


def ring_decrypts(evidence: Evidence) -> ClaimFinding:
    claim = f"Algorithm 3 runs at N = {paper.RING_DEGREE}, t = {paper.PLAIN_MODULUS}."
    trial, ring = evidence.ring_trial, evidence.working_ring
    if not trial.control_exact:
        return unchecked(claim, "The control failed, so the fault may lie in our circuit.")
    best = max(attempt.right for attempt in trial.attempts)
    return judged(
        best == trial.items,
        paper=claim,
        measured="; ".join(
            f"{each.right} of {trial.items} outputs right under a {each.data_bits}-bit modulus, "
            f"{each.noise_budget} bits of noise budget left"
            for each in trial.attempts
        ),
        rule="every output is right modulo t, under SEAL's own modulus or the widest secure one",
        reason=f"Run at {trial.items} x {trial.dim}, with the least noisy encoding. The same run "
        f"is exact at N = {ring.degree}, with a {ring.data_bits}-bit modulus and "
        f"{trial.control_lanes} lanes. Today's SEAL sets one prime aside for key switching, which "
        "the paper's SEAL 2 did not.",
        figures={"outputs": trial.items, "right": best, "working_degree": ring.degree},
    )


def circuit_privacy(evidence: Evidence) -> ClaimFinding:
    claim = "Relinearization guarantees circuit privacy."
    score = evidence.two_models
    test = verdicts.examine(score, verdicts.FALSE_ALARM)
    if test.detectable is None:
        return unchecked(claim, f"{score.trials} trials are too few to show a leak.")
    return judged(
        not test.leak,
        paper=claim,
        measured=f"the Client named the model in {score.correct} of {score.trials} trials: an "
        f"advantage of {test.lower:.2f} to {test.upper:.2f}",
        rule=f"that interval reaches 0, at a false-alarm rate of {verdicts.FALSE_ALARM:g}",
        reason="Algorithm 3 as printed, on two models with the same output and fresh keys each "
        "trial. Relinearization is deterministic, so she evaluates one model herself and compares. "
        "`security` tests our own sanitised replies.",
        figures={"correct": score.correct, "trials": score.trials, "least_advantage": test.lower},
    )


def encrypted_steps(evidence: Evidence) -> ClaimFinding:
    steps, shape = evidence.four_steps, evidence.shape
    ram = steps.full_size_ram_bytes
    return judged(
        steps.exact and ram < _TESTBED_RAM_BYTES,
        paper="The re-training protocol can take about 4 steps under encryption; it ran only one",
        measured=f"{steps.count} steps were {'exact' if steps.exact else 'wrong'} at "
        f"{steps.shape.items} x {steps.shape.dim}; {units.size(ram)} projected at "
        f"{shape.items:,} x {shape.dim}",
        rule="the output equals the ideal function, and a full-size Server fits the paper's 32 GB",
        reason="Our steps hold Q still, and the paper's do not. Stepping Q too would "
        "multiply the integers' length at every step.",
        basis="projected",
        figures={"steps": steps.count, "full_size_ram_bytes": ram},
    )
