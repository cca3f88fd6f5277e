"""The randomness of the Client's ciphertexts."""

from sim.audits.seen import Encrypted
from sim.evidence import needs
from sim.evidence.audit import Audit
from sim.evidence.findings import Log

fresh_encryption = Audit(
    "fresh-encryption",
    "query",
    "client",
    claim="No two ciphertexts share randomness, in any query or process",
    cause="randomness or whole ciphertexts are cached, or come from a seeded generator",
    remedy="Encrypt every value anew, zeros included",
    needs=(needs.QUERY_RANDOMNESS,),
)
"""The audit of encryption charges this one with any randomness that it sees twice."""


@Audit(
    "encryption",
    "query",
    "client",
    claim="Each ciphertext's randomness has the promised distribution, rated item or not",
    cause="a short cut in encryption: a small, structured or input-dependent randomiser or error",
    remedy="Encrypt every value in the same way, with randomness of full size",
    needs=(needs.QUERY_RANDOMNESS,),
    repeats=fresh_encryption,
)
def encryption(seen: Encrypted, log: Log) -> None:
    seen.scenario.scheme.audit_encryption(seen.opened, log)
