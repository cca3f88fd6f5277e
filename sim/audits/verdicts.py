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

from reports.security.record import Audit, AuditVerdict, Finding
from sim.audits.checks import Check
from sim.audits.evidence import MOST_FAULTS, Evidence, Fault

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

    def audits(self, evidence: Evidence, protocol: str, scheme: str) -> Iterator[Audit]:
        """A check that neither ran nor was skipped has no meaning for this scheme."""
        for check in Check:
            if not evidence.examined[check] and check not in evidence.skipped:
                continue
            faults = list(itertools.islice(self._faults(evidence, check), MOST_FAULTS))
            samples = max(
                (int(t.samples.max()) for key, t in evidence.pooled.items() if key[0] is check),
                default=0,
            )
            measured = {
                name: min(values) for (of, name), values in evidence.measured.items() if of is check
            }
            reason = None if evidence.examined[check] else evidence.skipped[check]
            if check is Check.PAIRED_VIEWS and 2.0 ** (1 - samples) > self._pooled_level:
                reason = reason or f"{samples} pairs are too few to show anything; raise --trials"
            verdict: AuditVerdict = "fail" if faults else "not checked" if reason else "pass"
            bias = min(1.0, self._deviations / math.sqrt(samples)) if samples else None
            yield Audit(
                name=check.label,
                protocol=protocol,
                scheme=scheme,
                property=check.topic,
                party=check.party,
                claim=check.claim,
                verdict=verdict,
                reason=reason if verdict == "not checked" else None,
                examined=evidence.examined[check],
                samples=samples,
                detectable=None if reason else measured.pop("detectable", bias),
                measured=measured,
                findings=tuple(
                    Finding(
                        party=place.party,
                        message=place.message,
                        part=place.part,
                        seen=text,
                        cause=check.cause,
                    )
                    for place, text in faults
                ),
            )

    def _faults(self, evidence: Evidence, check: Check) -> Iterator[Fault]:
        yield from evidence.faults.get(check, ())
        single = evidence.worst_single.get(check)
        fits = [single] if single and single.p_value < self._single_level else []
        pooled = (tally.worst() for key, tally in evidence.pooled.items() if key[0] is check)
        fits += sorted(fit for fit in pooled if fit and fit.p_value < self._pooled_level)[:1]
        for p_value, (place, text) in fits:
            chance = f"p = {p_value:.0e}" if p_value else "p < 1e-300"
            yield Fault(place, f"{text} ({chance})")
        yield from _repeats(evidence, check)
        yield from _common_factors(evidence, check)


def _repeats(evidence: Evidence, check: Check) -> Iterator[Fault]:
    """A party's keys and its ciphertexts have a check each, and may share nothing either."""
    for what, own in ((what, own) for (of, what), own in evidence.marks.items() if of is check):
        kin = [(of, what) for of in Check if of is not check and of.party == check.party]
        others = [each for key in kin for each in evidence.marks.get(key, ())]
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


def _common_factors(evidence: Evidence, check: Check) -> Iterator[Fault]:
    for (of, what), each in evidence.numbers.items():
        for (first, a), (second, b) in itertools.combinations(each if of is check else (), 2):
            if (bits := gmpy2.gcd(a, b).bit_length()) > LARGE_FACTOR_BITS:
                yield Fault(second, f"{what} shares a factor of {bits:,} bits with that of {first}")
                break
