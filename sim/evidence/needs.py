"""What an audit may need. An audit that lacks one is not checked, for the reason given here."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Need:
    lack: str
    """Why an audit that needs this did not run."""
    remedy: str
    trials: int = 0
    """If above 0, a run of so many trials meets this need."""
    only_to_pass: bool = False
    """Whether the audit runs without it all the same, since it may still find a fault."""


MORE_TRIALS = "Raise --trials"


def _trials(count: int) -> Need:
    return Need(f"the run has under {count} trials", MORE_TRIALS, count)


THOROUGH_RUN = _trials(4)
"""A shorter run has only the games' scenario."""
TIMED_RUN = _trials(24)
SECRET_KEY = Need(
    "no secret key was seen",
    "Make the keys with phe or TenSEAL, or return them from the hook `secrets`",
)
READABLE_KEY = Need(
    "no key of Paillier or SEAL was seen, so nothing here can rate the encryption",
    "Use phe or TenSEAL, or have the scheme and its parameters reviewed by other means",
)
QUERY_RANDOMNESS = Need(
    "no ciphertext of the Client's could be opened",
    "Send the ciphertexts of phe or TenSEAL in a common encoding, or add the hook `randomness`",
)
VIEW = Need(
    "what the Client can compute from the replies is unknown",
    "Decrypt with phe or TenSEAL, or add the hook `view`",
    only_to_pass=True,
)
WATCHED_COINS = Need(
    "an outside program's randomness cannot be watched or repeated",
    "Have the programs' randomness reviewed by other means",
)
HELD_COINS = replace(WATCHED_COINS, only_to_pass=True)
RUNNING_PARTIES = Need("a fault stopped the parties first", "Mend that fault")


def met_by(trials: int) -> set[Need]:
    return {need for need in (THOROUGH_RUN, TIMED_RUN) if trials >= need.trials}
