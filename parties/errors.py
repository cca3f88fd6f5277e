"""What can go wrong with a party, its workers or the network between the two."""

from typing import Literal

Reason = Literal["version", "invalid", "insecure", "unknown", "stale", "busy", "timeout", "failed"]


class PartyError(Exception):
    """A party or the network failed. The message says which, and how."""


class WorkerDied(PartyError):
    """A worker process ended in the middle of its work."""


class ConnectionLost(PartyError):
    """The Server was reached, but the connection closed before its response."""


class Refused(PartyError):
    """The Server declined a request."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(reason, message)
        self.reason, self.message = reason, message

    def __str__(self) -> str:
        return f"The Server refused ({self.reason}): {self.message}"


class NotAllowed(Refused):
    """Her key may not ask this, though she is connected. Every release knows "invalid"."""

    def __init__(self) -> None:
        super().__init__("invalid", "It does not allow this Client key to query.")


class OverBudget(Refused):
    """On the wire it is "busy", which every release of the Client knows."""

    def __init__(self, message: str) -> None:
        super().__init__("busy", message)
