"""The secret keys, and the parameters that they are made under."""

from contextlib import nullcontext
from typing import Any

from sim.evidence import needs
from sim.evidence.audit import Audit
from sim.evidence.findings import Log
from sim.evidence.samples import Sample
from sim.schemes.base import KeyPair


@Audit(
    "parameters",
    "keys",
    "client",
    claim="The modulus and the ring are of 128-bit strength, or Paillier's of 2,048 bits",
    cause="toy parameters, a lowered limit, or a key shorter than the descriptor says",
    remedy="Use a Paillier key of 2,048 bits or more, or SEAL's security level TC128",
    needs=(needs.READABLE_KEY,),
)
def parameters(pair: KeyPair[Any], log: Log) -> None:
    pair.scheme.audit_parameters(pair.key, log)


@Audit(
    "fresh-keys",
    "keys",
    "client",
    claim="No secret key shares anything with another, in any query or process",
    cause="a key or a part of one is cached, or comes from a seeded generator",
    remedy="Make a new key in each query. If a plug-in's key is meant to last, declare "
    "`lasting_key = True`",
    needs=(needs.SECRET_KEY,),
    applies=lambda scenario: not scenario.protocol.lasting_key,
)
def fresh_keys(pair: KeyPair[Any], log: Log) -> None:
    """The audit of the secret key also charges this one with any part that it sees twice."""
    log.require(True, "")
    for secret in pair.client.secrets:
        Sample(log, "a secret").whole(secret)


@Audit(
    "later-queries",
    "keys",
    "both",
    claim="What the parties keep between one Client's queries gives nothing away",
    cause="a mask or other randomness of the set-up serves in more than one query",
    remedy="Keep only what may safely serve twice, such as keys",
    applies=lambda scenario: scenario.protocol.keeps_state,
)
def later_queries(pair: KeyPair[Any], log: Log) -> None:
    """No game follows one Client through several queries, so this never passes."""
    log.incomplete(
        "the protocol keeps state, and each query here is a new Client's first",
        "Have what her later queries reuse reviewed by other means",
    )


@Audit(
    "secret-key",
    "keys",
    "client",
    claim="Each secret key has the distribution that the scheme promises",
    cause="key generation draws from too small or too regular a set",
    remedy="Let the library make the key, from the system's randomness",
    needs=(needs.READABLE_KEY,),
    repeats=fresh_keys,
)
def secret_key(pair: KeyPair[Any], log: Log) -> None:
    with log.apart() if pair.lasting else nullcontext(log) as own:
        pair.scheme.audit_secret_key(pair.key, own)
