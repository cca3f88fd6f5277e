"""From the evidence of a whole run to a verdict for each audit.

The audits' share of the false-alarm rate is split evenly between the pooled counts and the counts
within single keys and ciphertexts, and within each evenly again (Bonferroni). Every test is exact.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import gmpy2
import numpy as np
from scipy.special import ndtri

from reports.security import record
from sim.evidence import needs
from sim.evidence.audit import Audit
from sim.evidence.findings import MOST_FAULTS, Evidence, Fault, Gap

LARGE_FACTOR_BITS = 96
"""Independent numbers share a factor this long with a chance of about 2^-96."""


class Judge:
    def __init__(self, every: Sequence[Evidence], false_alarm: float, power: float) -> None:
        pooled = sum(len(tally.counts) for each in every for tally in each.pooled.values())
        single = sum(each.single_tests for each in every)
        self.tests = pooled + single
        self._pooled_level = false_alarm / 2 / max(pooled, 1)
        self._single_level = false_alarm / 2 / max(single, 1)
        self._deviations = float(ndtri(power) - ndtri(self._pooled_level / 2))

    def verdict(
        self, audit: Audit, evidence: Evidence, protocol: str, scheme: str
    ) -> record.AuditResult:
        name = audit.name
        pools = [tally for key, tally in evidence.pooled.items() if key[0] == name]
        samples = max((int(tally.samples.max()) for tally in pools), default=0)
        measured = {what: min(each) for (of, what), each in evidence.measured.items() if of == name}
        faults = _first_of_each_party(self._faults(evidence, name))
        gap = None if faults else self._gap(audit, evidence, samples)
        bias = min(1.0, self._deviations / math.sqrt(samples)) if samples else None
        detectable = measured.pop("detectable", bias)
        return record.AuditResult(
            name=name,
            protocol=protocol,
            scheme=scheme,
            property=audit.topic,
            party=audit.party,
            claim=audit.claim,
            verdict="fail" if faults else "not checked" if gap else "pass",
            reason=gap.reason if gap else None,
            remedy=audit.remedy if faults else gap.remedy if gap else None,
            examined=evidence.examined[name],
            samples=samples,
            detectable=None if gap else detectable,
            measured=measured,
            findings=tuple(
                record.Finding(
                    party=place.party,
                    message=place.message,
                    part=place.part,
                    seen=text,
                    cause=audit.cause,
                )
                for place, text in faults
            ),
        )

    def _gap(self, audit: Audit, evidence: Evidence, samples: int) -> Gap | None:
        """Why an audit that found no fault still does not pass."""
        unmet = [need for need in audit.needs if need not in evidence.met]
        if needs.RUNNING_PARTIES not in evidence.met and not evidence.examined[audit.name]:
            unmet.insert(0, needs.RUNNING_PARTIES)
        if unmet:
            return Gap(unmet[0].lack, unmet[0].remedy)
        if gap := evidence.gaps.get(audit.name):
            return gap
        if not evidence.examined[audit.name]:
            return Gap("the run gave it nothing to examine", needs.MORE_TRIALS)
        if audit.topic == "games" and 2.0 ** (1 - samples) > self._pooled_level:
            reason = f"{samples} pairs are too few to show anything"
            return Gap(reason, needs.MORE_TRIALS)
        return None

    def _faults(self, evidence: Evidence, audit: str) -> Iterator[Fault]:
        yield from evidence.faults.get(audit, ())
        single = evidence.worst_single.get(audit)
        fits = [single] if single and single.p_value < self._single_level else []
        pooled = (tally.worst() for key, tally in evidence.pooled.items() if key[0] == audit)
        unlikely = sorted(fit for fit in pooled if fit and fit.p_value < self._pooled_level)
        fits += {fit.fault.place.party: fit for fit in reversed(unlikely)}.values()
        for p_value, (place, text) in fits:
            chance = f"p = {p_value:.0e}" if p_value else "p < 1e-300"
            yield Fault(place, f"{text} ({chance})")
        yield from _repeats(evidence, audit)
        yield from _common_factors(evidence, audit)


def _first_of_each_party(faults: Iterator[Fault]) -> list[Fault]:
    kept: list[Fault] = []
    for fault in faults:
        if sum(each.place.party == fault.place.party for each in kept) < MOST_FAULTS:
            kept.append(fault)
    return kept


def _repeats(evidence: Evidence, audit: str) -> Iterator[Fault]:
    """A party's keys and its ciphertexts have an audit each, and may share nothing either."""
    for what, own in ((what, own) for (of, what), own in evidence.marks.items() if of == audit):
        kin = (each for (of, kind), each in evidence.marks.items() if kind == what and of != audit)
        others = [one for each in kin for one in each if one[0].party == own[0][0].party]
        each = [*others, *own]
        marks = np.concatenate([marks for _, marks in each])
        owners = np.repeat(np.arange(len(each)), [len(marks) for _, marks in each])
        order = np.argsort(marks, kind="stable")
        repeated = (marks[order[1:]] == marks[order[:-1]]) & (owners[order[1:]] >= len(others))
        if len(same := np.flatnonzero(repeated)):
            at = same[order[same + 1].argmin()]
            first, second = owners[order[at]], owners[order[at + 1]]
            where = "within it" if first == second else f"from {each[first][0]}"
            text = f"{what} is repeated {where} ({len(same):,} repeats among {len(marks):,})"
            yield Fault(each[second][0], text)


def _common_factors(evidence: Evidence, audit: str) -> Iterator[Fault]:
    for (of, what), each in evidence.numbers.items():
        for (first, a), (second, b) in itertools.combinations(each if of == audit else (), 2):
            if (bits := gmpy2.gcd(a, b).bit_length()) > LARGE_FACTOR_BITS:
                yield Fault(second, f"{what} shares a factor of {bits:,} bits with that of {first}")
                break
