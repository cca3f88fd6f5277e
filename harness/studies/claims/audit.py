"""Every claim that is audited. Adding one takes a function and one line here."""

from collections.abc import Callable, Sequence
from functools import partial

from msgspec.structs import asdict

from data.errors import InputError
from harness.metering import machine
from harness.studies.claims import accuracy, compression, retraining, sizes, speed
from harness.studies.claims.evidence import Evidence
from reports import paper
from reports.accuracy.record import FULL, ONCE, PRETRAINED
from reports.claims.record import Claim, ClaimFinding, ClaimsRecord

Check = Callable[[Evidence], ClaimFinding]


def _for_each_set(name: str, check: Callable[[str, Evidence], ClaimFinding]) -> dict[str, Check]:
    return {f"{name}-{dataset}": partial(check, dataset) for dataset in paper.ITEMS}


CLAIMS: dict[str, Check] = {
    "ram-engine": retraining.ram_of_engine,
    "ram-arithmetic": retraining.ram_by_arithmetic,
    "ram-algorithm3": retraining.ram_as_printed,
    "ring-decrypts": retraining.ring_decrypts,
    "circuit-privacy": retraining.circuit_privacy,
    "encrypted-steps": retraining.encrypted_steps,
    "ciphertext-paillier": sizes.paillier_ciphertext,
    "ciphertext-bfv": sizes.bfv_ciphertext,
    "encrypted-q": sizes.encrypted_q,
    "traffic-pretrained-table": sizes.pretrained_table,
    "traffic-pretrained-engine": partial(sizes.engine_traffic, "pretrained"),
    "traffic-retrain-table": sizes.retraining_table,
    "traffic-retrain-algorithm3": sizes.retraining_as_printed,
    "traffic-retrain-engine": partial(sizes.engine_traffic, "retrain-once"),
    "few-seconds": speed.few_seconds,
    "cost-growth": speed.cost_growth,
    **_for_each_set("pruning", compression.pruning),
    **_for_each_set("reuse", compression.reuse),
    **_for_each_set("no-loss", compression.no_loss),
    **_for_each_set("accuracy-pretrained", partial(accuracy.level, PRETRAINED)),
    **_for_each_set("accuracy-once", partial(accuracy.level, ONCE)),
    **_for_each_set("accuracy-full", partial(accuracy.level, FULL)),
    **_for_each_set("accuracy-gain", accuracy.one_step_gain),
    **_for_each_set("accuracy-loss-pretrained", partial(accuracy.loss, PRETRAINED)),
    **_for_each_set("accuracy-loss-full", partial(accuracy.loss, FULL)),
    **_for_each_set("accuracy-beats-pretrained", partial(accuracy.beats, PRETRAINED)),
    **_for_each_set("accuracy-beats-full", partial(accuracy.beats, FULL)),
    **_for_each_set("accuracy-few-steps", accuracy.few_steps),
}


def select(only: str | None) -> list[str]:
    """The ids that `--only` names, in the order of `CLAIMS`."""
    if only is None:
        return list(CLAIMS)
    chosen = set()
    for word in map(str.strip, only.split(",")):
        named = [name for name in CLAIMS if f"{name}-".startswith(f"{word}-")]
        if not named:
            raise InputError(f"There is no claim {word!r}. Choose from: {', '.join(CLAIMS)}.")
        chosen.update(named)
    return [name for name in CLAIMS if name in chosen]


def study(ids: Sequence[str], evidence: Evidence) -> ClaimsRecord:
    claims = tuple(Claim(id=name, **asdict(CLAIMS[name](evidence))) for name in ids)
    return ClaimsRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        claims=claims,
        engine_failures=tuple(evidence.failures),
    )
