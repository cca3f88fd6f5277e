"""The record of the security experiments."""

from typing import Literal, NamedTuple, get_args

from msgspec import Struct

from reports.datasets.record import DatasetSummary
from reports.records import Record, ScoreUnit
from reports.security.membership import Membership

LEAST_DISTANCE_BITS = 40
SPARSE_SAVING = "CPU time saved by a half-empty model"

Calibration = Literal["caught", "escaped", "inconclusive"]
Party = Literal["client", "server", "both"]
Property = Literal["output", "keys", "query", "reply", "coins", "bytes", "time", "games"]
PROPERTIES: tuple[Property, ...] = get_args(Property)
AuditVerdict = Literal["pass", "fail", "not checked"]
Secret = Literal["ratings", "model"]
SECRET_OF: dict[str, Secret] = {"client": "ratings", "server": "model"}
SECRET_NAMES: dict[Secret, str] = {"ratings": "her ratings", "model": "the model"}
PrivacyVerdict = Literal["leak", "not established", "no leak found"]
WORST_FIRST: tuple[PrivacyVerdict, ...] = get_args(PrivacyVerdict)


class Privacy(Struct, frozen=True, kw_only=True):
    """What a run established about one secret under one protocol."""

    protocol: str
    scheme: str
    secret: Secret
    verdict: PrivacyVerdict
    reasons: tuple[str, ...]
    """Whole sentences: what was found or left unchecked, and what would mend or settle it."""
    limits: tuple[str, ...] = ()
    """What lies outside the threat model, and so outside the verdict."""


class Finding(Struct, frozen=True, kw_only=True):
    party: str
    message: str
    part: str
    """The key, ciphertext, bytes or coefficient. Empty if it is the whole message."""
    seen: str
    cause: str
    """The usual one, which the audit cannot confirm."""

    def __str__(self) -> str:
        whose = {"client": "the Client, ", "server": "the Server, "}.get(self.party, "")
        return f"{whose}{self.message}{', ' * bool(self.part)}{self.part}: {self.seen}"


class AuditResult(Struct, frozen=True, kw_only=True):
    """One check of what a real protocol's parties made."""

    name: str
    protocol: str
    scheme: str
    property: Property
    party: Party
    claim: str
    verdict: AuditVerdict
    reason: str | None
    """Why it was not checked."""
    examined: int
    """Tests of single keys, ciphertexts and messages."""
    samples: int
    """Values in its largest pooled test."""
    detectable: float | None
    """The least bias in that pool, or difference in time, that it would see. None if it has
    exact tests alone, which see a single occurrence."""
    measured: dict[str, float]
    """The least of each figure over the run."""
    findings: tuple[Finding, ...]
    remedy: str | None = None
    """How to mend a failure, or what would let an unchecked audit run."""


class Cell(NamedTuple):
    """What a run shows of one property of one protocol."""

    verdict: AuditVerdict | Literal["partly checked"]
    detectable: float | None


class Distinguisher(Struct, frozen=True, kw_only=True):
    name: str
    trials: int
    """Those it was scored on."""
    correct: int
    advantage: float
    advantage_lower: float
    advantage_upper: float
    detectable: float | None
    """None if its trials are too few to detect anything."""
    leak: bool
    must_catch: bool
    pairs: tuple[int, int] | None = None
    """The trials in which it was right in both worlds, and those in which it was wrong in both."""


class Experiment(Struct, frozen=True, kw_only=True):
    """One experiment on one protocol, real or broken."""

    name: str
    protocol: str
    scheme: str
    variant: str
    control: bool
    flaw: str
    trials: int
    strongest: str | None
    """The distinguisher that `advantage` and `advantage_lower` belong to."""
    advantage: float
    advantage_lower: float
    advantage_upper: float
    """Holds for every distinguisher that was scored."""
    detectable: float | None
    leak: bool
    verdict: Literal["leak", "no leak detected"]
    calibration: Calibration | None
    missed_by: tuple[str, ...]
    must_be_caught: bool = True
    """Whether a control's escape fails the run. A plug-in's only leaves a secret unsettled."""
    distinguishers: tuple[Distinguisher, ...]


class Statistics(Struct, frozen=True, kw_only=True):
    tests: int
    false_alarm: float
    power: float
    caught_advantage: float
    least_trials: int
    """With fewer scored trials, a test of this run cannot detect anything."""
    audit_tests: int = 0


class Size(Struct, frozen=True, kw_only=True):
    items: int
    dim: int


class Shapes(Struct, frozen=True, kw_only=True):
    """The scenarios that were drawn at random."""

    seed: int
    drawn: tuple[str, ...]


class Histogram(Struct, frozen=True, kw_only=True):
    """Bin i counts the noise coefficients with `edges[i] <= log2 |noise| < edges[i + 1]`."""

    protocol: str
    scheme: str
    variant: str
    control: bool
    edges: tuple[float, ...]
    real: tuple[int, ...]
    simulated: tuple[int, ...]


class Flooding(Struct, frozen=True):
    """What a real BFV protocol's noise model assumes, and what was measured beside it."""

    protocol: str
    scheme: str
    distance_bits: float
    """A reply's noise is within `2 ** -distance_bits` of a simulated reply's."""
    flood_bits: int
    noise_bound: float
    """The public bound on the root mean square of a ciphertext's noise before flooding."""
    measured_noise: float
    """The largest such root mean square in any trial."""
    items: int | None = None
    measured_flood_bits: float | None = None
    """Of the narrowest flood that sanitising was seen to add."""
    measured_distance_bits: float | None = None
    """From that flood and the noise that it had to hide, in the worst reply."""

    @property
    def least_distance_bits(self) -> float:
        measured = self.measured_distance_bits
        return self.distance_bits if measured is None else min(measured, self.distance_bits)

    @property
    def passed(self) -> bool:
        covered = self.measured_noise <= self.noise_bound
        return covered and self.least_distance_bits >= LEAST_DISTANCE_BITS


class Copy(Struct, frozen=True, kw_only=True):
    queries: int
    error: float
    """Root mean square distance from the noiseless answers, on the Clients' unrated items."""
    rmse: float
    """Against the Clients' held-out ratings."""
    attack: str
    """The one whose copy came closest."""


class NoiseLevel(Struct, frozen=True, kw_only=True):
    output_noise: float
    rmse: float
    """Of the Server's noisy answers, against the Clients' held-out ratings."""
    low_bits: float | None
    """The share of a row of `Q Q^T` read exactly from one answer. None if there is no attack."""
    copies: tuple[Copy, ...]


class Attacked(Struct, frozen=True, kw_only=True):
    protocol: str
    scheme: str
    clients: int
    scores: ScoreUnit = "stars"
    """With "ranks", errors are in the model's own scores, and no `rmse` means anything."""
    spread: float | None = None
    """The standard deviation of the Server's scores: the error of knowing nothing."""
    held_out_ratings: int
    levels: tuple[NoiseLevel, ...]


class Extraction(Struct, frozen=True, kw_only=True):
    dataset: DatasetSummary
    dim: int
    protocols: tuple[Attacked, ...]


class Cheating(Struct, frozen=True, kw_only=True):
    """What a Client gained by breaking the protocol. It is outside the model, and fails no run."""

    name: str
    protocol: str
    scheme: str
    result: str
    measured: dict[str, float]


class SecurityRecord(Record, frozen=True, kw_only=True, tag="security"):
    seed: int
    model: str | None = None
    """The kind of model, if it is not each protocol's default."""
    iterations: int | None = None
    """The steps that `retrain` took, if it ran."""
    dataset: DatasetSummary | None
    """None where the games ran on the small synthetic model."""
    size: Size | None
    """Of the games' model. None if they were skipped."""
    statistics: Statistics
    calibrated: bool
    """Whether controls ran, and every one was caught."""
    uncalibrated: tuple[str, ...]
    """Distinguishers that met a real protocol, but caught no control in this run."""
    experiments: tuple[Experiment, ...]
    histograms: tuple[Histogram, ...]
    flooding: tuple[Flooding, ...]
    extraction: Extraction | None
    audits: tuple[AuditResult, ...] = ()
    cheating: tuple[Cheating, ...] = ()
    membership: Membership | None = None
    """None if it was skipped, and the model declares no epsilon."""
    privacy: tuple[Privacy, ...] = ()
    shapes: Shapes | None = None
    strict: bool = False
    """Whether every secret had to be established."""

    def worst(self, secret: Secret) -> PrivacyVerdict | None:
        """Among its protocols. None in a record that is older than these verdicts."""
        found = (each.verdict for each in self.privacy if each.secret == secret)
        return min(found, key=WORST_FIRST.index, default=None)

    @property
    def settled(self) -> bool:
        """Whether no leak was found in any secret, and each was fully checked."""
        return {each.verdict for each in self.privacy} == {"no leak found"}

    @property
    def unsettled(self) -> list[str]:
        return [
            f"{each.protocol} ({each.scheme}), {SECRET_NAMES[each.secret]}: {each.reasons[0]}"
            for each in self.privacy
            if self.strict and each.verdict == "not established"
        ]

    @property
    def audited(self) -> list[tuple[str, str]]:
        """Each protocol, with its scheme."""
        every: list[AuditResult | Experiment] = [*self.audits, *self.real]
        return list(dict.fromkeys((each.protocol, each.scheme) for each in every))

    def cell(self, protocol: tuple[str, str], topic: Property) -> Cell:
        audits = [
            a for a in self.audits if (a.protocol, a.scheme, a.property) == (*protocol, topic)
        ]
        verdicts = [audit.verdict for audit in audits]
        sizes = [audit.detectable for audit in audits if audit.detectable is not None]
        if topic == "games":
            games = [each for each in self.real if (each.protocol, each.scheme) == protocol]
            verdicts += [
                "fail" if each.leak else "pass" if each.detectable else "not checked"
                for each in games
            ]
            sizes = [each.advantage_upper for each in games]
        if "fail" in verdicts:
            return Cell("fail", None)
        if "pass" not in verdicts:
            return Cell("not checked", None)
        whole = "not checked" not in verdicts
        return Cell("pass" if whole else "partly checked", max(sizes, default=None))

    @property
    def real(self) -> list[Experiment]:
        return [experiment for experiment in self.experiments if not experiment.control]

    @property
    def controls(self) -> list[Experiment]:
        return [experiment for experiment in self.experiments if experiment.control]

    @property
    def failures(self) -> list[str]:
        failures = [
            f"{each.protocol} ({each.scheme}) fails {each.name}: {each.findings[0]}."
            for each in self.audits
            if each.verdict == "fail"
        ]
        failures += [
            f"{each.protocol} ({each.scheme}) leaks in {each.name}: {each.strongest} has "
            f"advantage {each.advantage:.2f}."
            for each in self.real
            if each.leak
        ]
        for each in self.controls:
            if each.calibration == "escaped" and each.must_be_caught:
                cause = (
                    f"{', '.join(each.missed_by)} did not fire"
                    if each.missed_by
                    else f"no leak reached advantage {self.statistics.caught_advantage}"
                )
                failures.append(
                    f"The control {each.variant} of {each.protocol} ({each.scheme}) escaped "
                    f"{each.name}: {cause}."
                )
        failures += [
            f"Flooding in {each.protocol} ({each.scheme}) is not shown to reach "
            f"2^-{LEAST_DISTANCE_BITS}: noise of {each.measured_noise:.3g} was measured against a "
            f"bound of {each.noise_bound:.3g}, and the distance is "
            f"2^{-each.least_distance_bits:.1f}."
            for each in self.flooding
            if not each.passed
        ]
        return failures + (self.membership.failures if self.membership else [])

    @property
    def warnings(self) -> list[str]:
        """What this run could not show. None is a failure, and none is a pass."""
        warnings = []
        if unchecked := sum(each.verdict == "not checked" for each in self.audits):
            warnings.append(
                f"Not checked: {unchecked} of {len(self.audits)} audits could not run, and count "
                "towards no pass."
            )
        least = f"Each distinguisher needs at least {self.statistics.least_trials} scored trials"
        if blind := sum(each.detectable is None for each in self.real):
            warnings.append(
                f"Too few trials: {blind} of {len(self.real)} experiments could not have detected "
                f"even a total leak, so their verdicts say nothing. {least}; raise --trials."
            )
        if unsure := sum(each.calibration == "inconclusive" for each in self.controls):
            warnings.append(
                f"Not calibrated: {unsure} of {len(self.controls)} controls had too few trials to "
                f"be caught. {least}, and a learned one a warm-up besides."
            )
        elif self.real and not self.controls:
            warnings.append(
                "Not calibrated: no control ran, so this run does not show that its "
                "distinguishers can see a leak."
            )
        elif self.calibrated and self.uncalibrated:
            warnings.append(f"No control in this run calibrates: {', '.join(self.uncalibrated)}.")
        starved = {
            test.name
            for each in self.real
            for test in each.distinguishers
            if test.detectable is None and each.detectable is not None
        }
        if starved:
            warnings.append(
                f"Too few scored trials to detect anything: {', '.join(sorted(starved))}."
            )
        return warnings + (self.membership.warnings if self.membership else [])
