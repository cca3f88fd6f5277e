"""From the audits, the games and the controls to one verdict on each secret of a protocol."""

from collections.abc import Iterator, Mapping, Sequence

from protocols.interface import Protocol
from reports.security import record
from reports.security.record import SECRET_OF, Flooding, Privacy, Secret
from sim.evidence.audit import Audit
from sim.evidence.needs import MORE_TRIALS
from sim.games.trials import QUERY_GAMES
from sim.games.verdicts import Verdict
from sim.schemes.table import SCHEMES

_Audits = Mapping[Audit, record.AuditResult]


def verdicts(
    protocol: Protocol, audits: _Audits, games: Sequence[Verdict], flooding: Sequence[Flooding]
) -> Iterator[Privacy]:
    """`games` and `flooding` are those of the whole run."""
    whose = protocol.name, protocol.scheme
    for secret in SECRET_OF.values():
        about = [each for each in games if _secret_of(each) == secret]
        real = [
            each
            for each in about
            if not each.series.control and (each.series.protocol, each.series.scheme) == whose
        ]
        controls = [each for each in about if each.series.calibrates(*whose)]
        floods = [each for each in flooding if (each.protocol, each.scheme) == whose]
        leaks = list(_leaks(secret, audits, real, floods if secret == "model" else ()))
        gaps = list(_gaps(secret, audits, real, controls))
        yield Privacy(
            protocol=protocol.name,
            scheme=protocol.scheme,
            secret=secret,
            verdict="leak" if leaks else "not established" if gaps else "no leak found",
            reasons=tuple(leaks or gaps or [_basis(secret, audits, real, controls)]),
            limits=tuple(_limits(protocol, secret)),
        )


def not_tested(protocol: Protocol) -> Iterator[Privacy]:
    for secret in SECRET_OF.values():
        yield Privacy(
            protocol=protocol.name,
            scheme=protocol.scheme,
            secret=secret,
            verdict="not established",
            reasons=("No audit and no game ran. Leave out --trials 0.",),
        )


def _secret_of(game: Verdict) -> Secret:
    return "ratings" if game.series.experiment in QUERY_GAMES else "model"


def _leaks(
    secret: Secret, audits: _Audits, real: Sequence[Verdict], flooding: Sequence[Flooding]
) -> Iterator[str]:
    """A finding exposes the secret of the party that it names."""
    for audit, result in audits.items():
        own = (
            finding
            for finding in result.findings
            if secret
            in ([SECRET_OF[finding.party]] if finding.party in SECRET_OF else audit.guards)
        )
        if audit.shows_leak and (finding := next(own, None)):
            yield f"{audit.name} failed: {finding}. {audit.remedy}."
    for game in (each for each in real if each.leak and each.strongest):
        assert game.strongest
        yield (
            f"The game {game.series.experiment} was lost: {game.strongest.score.distinguisher} "
            f"tells its two worlds apart with advantage {game.strongest.advantage:.2f}."
        )
    if not all(each.passed for each in flooding):
        yield "The noise exceeds its bound, or the flood is too narrow for it. Widen the flood."


def _gaps(
    secret: Secret, audits: _Audits, real: Sequence[Verdict], controls: Sequence[Verdict]
) -> Iterator[str]:
    unchecked: dict[tuple[str | None, str | None], list[str]] = {}
    short = ["the games"] * any(each.detectable is None for each in real)
    for audit, result in audits.items():
        if not audit.shows_leak and result.findings:
            yield f"{audit.name} failed: {result.findings[0]}. {audit.remedy}."
        elif secret in audit.guards and result.remedy == MORE_TRIALS:
            short.append(audit.name)
        elif secret in audit.guards and result.verdict == "not checked":
            unchecked.setdefault((result.reason, result.remedy), []).append(audit.name)
    for (reason, remedy), names in unchecked.items():
        yield f"Not checked: {', '.join(names)}, since {reason}. {remedy}."
    if short or not real:
        yield f"Too few trials ran for {', '.join(short) or 'the games'}. {MORE_TRIALS}."
    elif not controls:
        yield "No broken variant showed that the games can see a leak. Leave out --control-trials."
    elif any(each.calibration == "inconclusive" for each in controls):
        yield "The broken variants had too few trials to be caught. Raise --control-trials."
    for name in dict.fromkeys(c.series.variant for c in controls if c.calibration == "escaped"):
        yield (
            f"The games missed the broken variant {name}, and could miss a leak like it. Give "
            "each message one length and one form, whatever its content."
        )


def _basis(
    secret: Secret, audits: _Audits, real: Sequence[Verdict], controls: Sequence[Verdict]
) -> str:
    passed = sum(secret in audit.guards for audit in audits)
    trials = min(each.series.trials for each in real)
    variants = len({each.series.variant for each in controls})
    return (
        f"{passed} audits found no fault, nor did {trials} trials of each game, in which all "
        f"{variants} broken variants were caught."
    )


def _limits(protocol: Protocol, secret: Secret) -> Iterator[str]:
    if secret == "ratings" and protocol.lasting_key:
        yield "Her key lasts for many queries, so they are linkable."
    elif secret == "ratings" and protocol.keeps_state:
        yield "The Server keeps state for her, so her queries are linkable."
    if secret == "model" and protocol.scheme in SCHEMES:
        traits = SCHEMES[protocol.scheme].traits
        if traits.skips_zeros:
            yield "The Server skips zeros, so its time shows how dense the model is."
        elif not traits.takes_any_model:
            yield "The Server's time is compared on dense models only."
