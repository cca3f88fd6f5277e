"""Every audit: the property it speaks for, what it requires, and the usual cause of failure."""

from enum import Enum

from reports.security.record import Party, Property


class Check(Enum):
    def __init__(self, topic: Property, party: Party, claim: str, cause: str) -> None:
        self.topic, self.party, self.claim, self.cause = topic, party, claim, cause

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")

    COMPLETION = (
        "output",
        "both",
        "Each query ends with the ideal function's output",
        "a fault in that party, which may hide others until it is mended",
    )
    PARAMETERS = (
        "keys",
        "both",
        "The modulus and the ring are of 128-bit strength, or Paillier's of 2,048 bits",
        "a lowered limit, or a key shorter than the descriptor says",
    )
    SECRET_KEY = (
        "keys",
        "client",
        "Each secret key has the distribution that the scheme promises",
        "key generation draws from too small or too regular a set",
    )
    FRESH_KEYS = (
        "keys",
        "client",
        "No secret key shares anything with another, in any query or process",
        "a key or a part of one is cached, or comes from a seeded generator",
    )
    PUBLIC_KEYS = (
        "keys",
        "client",
        "Each public and switching key is a fresh, well-formed encryption",
        "a key's error or uniform part is missing, narrowed or reused",
    )
    ENCRYPTION = (
        "query",
        "client",
        "Each ciphertext's randomness has the promised distribution, rated item or not",
        "encryption takes a short cut: a small, structured or input-dependent randomiser or error",
    )
    FRESH_ENCRYPTION = (
        "query",
        "client",
        "No two ciphertexts share randomness, in any query or process",
        "randomness or whole ciphertexts are cached, or come from a seeded generator",
    )
    PLAINTEXT = (
        "reply",
        "server",
        "A reply's plaintext holds the output and nothing else of the model",
        "intermediate values are left in the plaintext, where the Client's decoding skips them",
    )
    PAD = (
        "reply",
        "server",
        "Each spare slot gets a fresh uniform pad",
        "the pad misses some slots, lanes or blocks, has the wrong range, or is reused",
    )
    RERANDOMISING = (
        "reply",
        "server",
        "Each reply ciphertext gets fresh randomness of full size",
        "re-randomising is skipped for some ciphertexts, or its randomness is small or reused",
    )
    FLOOD = (
        "reply",
        "server",
        "Each bit of the flood is fresh and uniform, before the modulus switch hides it",
        "the flood is skipped, narrowed, reused, or drawn with too little precision",
    )
    FLOOD_WIDTH = (
        "reply",
        "server",
        "The measured flood hides the measured noise to within 2^-40",
        "the flood is too narrow, or the noise model underestimates the circuit",
    )
    REPLY_NOISE = (
        "reply",
        "server",
        "The noise of replies as sent, pooled, is that of simulated replies",
        "the flood is missing or misshapen in some lanes or blocks",
    )
    REPEATED_QUERY = (
        "reply",
        "server",
        "One query asked twice gets two different replies",
        "the reply is not sanitised, so a Client can compute it for any model that she suspects",
    )
    OUTPUT_ERROR = (
        "reply",
        "server",
        "An approximate output's error does not depend on weights that the ideal function ignores",
        "the reply's noise is not flooded, and shows the weights that it passed through",
    )
    OUTPUT_NOISE = (
        "reply",
        "server",
        "Declared output noise is added, uniform and fresh",
        "the noise is dropped, narrowed, or drawn from a seed that is kept",
    )
    CLIENT_PROCESSES = (
        "coins",
        "client",
        "Clients with the same clock, process id, global seeds and ratings send different bytes",
        "nothing is encrypted, or the coins come from the clock, the process id or a fixed seed",
    )
    SERVER_PROCESSES = (
        "coins",
        "server",
        "Servers with the same clock, process id, global seeds and query reply differently",
        "nothing is sanitised, or the coins come from the clock, the process id or a fixed seed",
    )
    GENERATORS = (
        "coins",
        "both",
        "No non-cryptographic generator runs during a query",
        "`random`, `numpy.random` or GMP's generator is used where `secrets` should be",
    )
    ENTROPY = (
        "coins",
        "both",
        "A phase that draws system randomness in Python draws what it needs, and uses it once",
        "a short exponent or seed stands in for randomness of full size, or coins serve twice",
    )
    ENVELOPE = (
        "bytes",
        "both",
        "Every byte on the connection outside keys and ciphertexts is a public constant",
        "a field, a name or the framing carries something that depends on a secret",
    )
    DECLARATION = (
        "bytes",
        "server",
        "The descriptor bounds only the norms that its protocol needs, and only roughly",
        "the Server declares more of its weights than the parameters follow from",
    )
    PAYLOAD = (
        "bytes",
        "both",
        "Every other byte belongs to a key or a ciphertext that was opened",
        "something extra travels among the keys or ciphertexts, or one has the wrong form",
    )
    KEY_SEARCH = (
        "bytes",
        "client",
        "No message holds the secret key, or a simple function of it",
        "part of the secret key is sent, perhaps as an identifier or a seed",
    )
    INPUT_SEARCH = (
        "bytes",
        "both",
        "No message holds its sender's ratings or weights in a common encoding",
        "they are sent without encryption",
    )
    CLIENT_TIME = (
        "time",
        "client",
        "The Client takes as long with one rating as with many",
        "work is skipped for unrated items, or done for each rating",
    )
    SERVER_TIME = (
        "time",
        "server",
        "The Server takes as long with one model as with another",
        "the work depends on the weights' signs or values",
    )
    PAIRED_VIEWS = (
        "games",
        "both",
        "No pooled measure of a view is regularly larger in one world of a game",
        "the messages' lengths or contents follow a secret input",
    )
    SIMULATION = (
        "games",
        "both",
        "The games against simulators are played: server-view, client-view and circuit-privacy",
        "",
    )
