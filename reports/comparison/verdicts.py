"""Which security records speak of a protocol, and the one verdict that they add up to."""

from collections.abc import Iterator, Sequence

from reports.comparison.record import Identity, Judgement
from reports.security.record import SECRET_OF, WORST_FIRST, Secret, SecurityRecord

_TAKE_STEPS = ("retrain", "retrain-interactive")
_OLD_GAMES_ON_RATINGS = ("ind-cpa", "server-view")
"""In records that are older than the verdicts. Their other games are on the model."""


def identities(record: SecurityRecord) -> list[Identity]:
    named = [(each.protocol, each.scheme) for each in record.privacy] + record.audited
    if record.extraction:
        named += [(each.protocol, each.scheme) for each in record.extraction.protocols]
    return [
        Identity(
            protocol=protocol,
            scheme=scheme,
            model=record.model,
            iterations=record.iterations if protocol in _TAKE_STEPS else None,
        )
        for protocol, scheme in dict.fromkeys(named)
    ]


def judge(identity: Identity, secret: Secret, records: Sequence[SecurityRecord]) -> Judgement:
    """The worst verdict wins. A record that settles nothing counts only if there is no other."""
    firm: list[Judgement] = []
    weak: list[Judgement] = []
    for record in records:
        for tested in identities(record):
            if (tested.protocol, tested.scheme) != (identity.protocol, identity.scheme):
                continue
            found, is_firm = _stated(record, tested, secret)
            if tested != identity:
                found, is_firm = _carried_over(found, tested), found.verdict == "leak"
            (firm if is_firm else weak).append(found)
    every = firm or weak or [_open("No security record of it was given. Run cryptorec security.")]
    worst = min((each.verdict for each in every), key=WORST_FIRST.index)
    decisive = [each for each in every if each.verdict == worst]
    return Judgement(
        verdict=worst,
        reasons=tuple(dict.fromkeys(reason for each in decisive for reason in each.reasons)),
        limits=tuple(dict.fromkeys(limit for each in every for limit in each.limits)),
        required=any(each.required for each in decisive),
    )


def _open(reason: str) -> Judgement:
    return Judgement(verdict="not established", reasons=(reason,))


def _carried_over(found: Judgement, tested: Identity) -> Judgement:
    """A leak counts against other models and numbers of steps too, but a pass does not."""
    if found.verdict == "leak":
        return Judgement(
            verdict="leak", reasons=tuple(f"As {tested}: {reason}" for reason in found.reasons)
        )
    return _open(
        f"It was tested only as {tested}. Run cryptorec security with the same --model and "
        "--iterations."
    )


def _stated(record: SecurityRecord, tested: Identity, secret: Secret) -> tuple[Judgement, bool]:
    """What one record says, and whether that rests on tests that it ran."""
    whose = tested.protocol, tested.scheme
    for each in record.privacy:
        if (each.protocol, each.scheme, each.secret) == (*whose, secret):
            found = Judgement(
                verdict=each.verdict,
                reasons=each.reasons,
                limits=each.limits,
                required=record.strict,
            )
            return found, each.verdict != "not established" or whose in record.audited
    if leaks := tuple(_old_leaks(record, whose, secret)):
        return Judgement(verdict="leak", reasons=leaks), True
    return _open("Its security record is older than these verdicts. Run it again."), False


def _old_leaks(record: SecurityRecord, whose: tuple[str, str], secret: Secret) -> Iterator[str]:
    for audit in record.audits:
        if (audit.protocol, audit.scheme) == whose and audit.property != "output":
            own = [each for each in audit.findings if SECRET_OF.get(each.party, secret) == secret]
            if own:
                yield f"{audit.name} failed: {own[0]}."
    for game in record.real:
        about = "ratings" if game.name in _OLD_GAMES_ON_RATINGS else "model"
        if game.leak and (game.protocol, game.scheme, about) == (*whose, secret):
            yield f"The game {game.name} was lost, with advantage {game.advantage:.2f}."
    for flood in record.flooding:
        if not flood.passed and (flood.protocol, flood.scheme, "model") == (*whose, secret):
            yield "The noise exceeds its bound, or the flood is too narrow for it."
