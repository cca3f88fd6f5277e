"""Reasons to refuse what the other party sent, and a plug-in's own faults."""


class Refusal(Exception):
    """The other party's message cannot be used. The text is safe to send back to it."""


class InvalidMessage(Refusal):
    """Malformed, of the wrong shape, or out of range."""


class InsecureParameters(Refusal):
    """Well formed, but weaker than 2048-bit Paillier or SEAL's 128-bit level."""


class PluginError(Exception):
    """A plug-in's own code failed, or its two sides do not fit together."""

    def __init__(self, summary: str, details: str = "") -> None:
        """`summary` says where and what. `details` may quote a secret, so no log has it."""
        super().__init__(summary, details)
        self.summary, self.details = summary, details

    def __str__(self) -> str:
        return f"{self.summary}: {self.details}" if self.details else f"{self.summary}."
