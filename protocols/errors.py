"""Reasons to refuse what the other party sent."""


class Refusal(Exception):
    """The other party's message cannot be used. The text is safe to send back to it."""


class InvalidMessage(Refusal):
    """Malformed, of the wrong shape, or out of range."""


class InsecureParameters(Refusal):
    """Well formed, but weaker than 2048-bit Paillier or SEAL's 128-bit level."""
