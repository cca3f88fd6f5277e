"""Algorithm 2 in plain `phe` arithmetic, with one ciphertext for each value.

Every step costs the same for each row or column, so a sample of them projects to a whole query.
"""

from collections.abc import Sequence

from phe import EncryptedNumber, PaillierPrivateKey, PaillierPublicKey

from protocols.integers import IntegerModel, Weights
from protocols.models.linear.model import IntegerRow


def encrypt(key: PaillierPublicKey, values: Sequence[int]) -> list[EncryptedNumber]:
    return [key.encrypt(value) for value in values]


def times(matrix: Weights, inputs: Sequence[EncryptedNumber]) -> list[EncryptedNumber]:
    """`matrix @ inputs`, at one `*` and one `+` for each weight."""
    outputs = []
    for weights in matrix:
        first, *rest = (x * weight for x, weight in zip(inputs, weights.tolist(), strict=True))
        outputs.append(sum(rest, first))
    return outputs


def evaluate(
    model: IntegerModel, r: Sequence[EncryptedNumber], mean: EncryptedNumber
) -> list[EncryptedNumber]:
    p = times(model.A.T, r)
    biases = model.item_bias.tolist()
    return [mean + bias + x for bias, x in zip(biases, times(model.Q, p), strict=True)]


def sanitise(outputs: Sequence[EncryptedNumber]) -> None:
    for output in outputs:
        output.obfuscate()


def decrypt(key: PaillierPrivateKey, outputs: Sequence[EncryptedNumber]) -> list[int]:
    return [key.decrypt(output) for output in outputs]


def predict(key: PaillierPrivateKey, model: IntegerModel, row: IntegerRow) -> list[int]:
    """A whole query: both parties' steps in order."""
    *r, mean = encrypt(key.public_key, [*row.r.tolist(), row.mean])
    outputs = evaluate(model, r, mean)
    sanitise(outputs)
    return decrypt(key, outputs)
