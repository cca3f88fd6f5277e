"""OpenFHE's CKKS, used as well as we know how: diagonals with baby and giant steps.

The diagonals are encoded ahead of the query, and that is not counted. Three rotation keys serve,
as a key costs megabytes.
"""

import os
import tempfile
from itertools import chain, starmap

import job
import numpy as np
import openfhe

SLOTS = 4096
"""Of the smallest ring that bears this modulus."""


def power_of_two(at_least):
    return 1 << (at_least - 1).bit_length()


class Product:
    """Items fill the slots, and features repeat along them every `width`.

    A longer catalogue takes several ciphertexts. All rotations are then of the features, so that a
    block costs none: the first layer has only giant steps, and the second only baby steps.
    """

    def __init__(self, A, Q):
        self.slots, self.width = min(SLOTS, power_of_two(max(A.shape))), power_of_two(A.shape[1])
        even = 1 << self.width.bit_length() // 2
        first, second = (1, self.width) if len(A) > self.slots else (even, even)
        settings = openfhe.CCParamsCKKSRNS()
        settings.SetSecurityLevel(openfhe.SecurityLevel.HEStd_128_classic)
        settings.SetScalingTechnique(openfhe.ScalingTechnique.FIXEDMANUAL)
        settings.SetMultiplicativeDepth(2)
        settings.SetFirstModSize(50)
        settings.SetScalingModSize(40)
        settings.SetNumLargeDigits(3)
        settings.SetBatchSize(self.slots)
        self.context = openfhe.GenCryptoContext(settings)
        for feature in ("PKE", "KEYSWITCH", "LEVELEDSHE"):
            self.context.Enable(getattr(openfhe.PKESchemeFeature, feature))
        self.key_steps = sorted({1, first, self.width} - {self.slots})
        self.to_features = [
            self.diagonals(a, 0, first, lambda s, t: (s, t)) for a in self.blocks(A)
        ]
        self.to_items = [self.diagonals(q, 1, second, lambda s, t: (t, s)) for q in self.blocks(Q)]

    def blocks(self, rows):
        return [rows[at : at + self.slots] for at in range(0, len(rows), self.slots)]

    def diagonals(self, matrix, level, babies, item_and_feature):
        """For each giant step, the last first, a plaintext for each baby step."""
        padded, slot = np.zeros((self.slots, self.width)), np.arange(self.slots)
        padded[: len(matrix), : matrix.shape[1]] = matrix

        def encode(giant, baby):
            item, feature = item_and_feature(slot + baby, slot - giant)
            weights = padded[item % self.slots, feature % self.width]
            return self.context.MakeCKKSPackedPlaintext(weights.tolist(), 1, level)

        giants = reversed(range(0, self.width, babies))
        return [[encode(giant, baby) for baby in range(babies)] for giant in giants]

    def baby_steps(self, x, groups):
        babies = [x]
        while len(babies) < len(groups[0]):
            babies.append(self.context.EvalRotate(babies[-1], 1))
        return babies

    def times(self, babies, blocks):
        """The sum over some blocks, given the baby steps and the diagonals of each."""
        context, total, step = self.context, None, len(babies[0])
        for groups in zip(*blocks, strict=True):
            pairs = zip(chain(*babies), chain(*groups), strict=True)
            terms = starmap(context.EvalMult, pairs)
            total = next(terms) if total is None else context.EvalRotate(total, step)
            for term in terms:
                context.EvalAddInPlace(total, term)
        return context.Rescale(total)

    def evaluate(self, r):
        babies = [self.baby_steps(x, self.to_features[0]) for x in r]
        features = part = self.times(babies, self.to_features)
        for _ in range(self.slots // self.width - 1):
            features = self.context.EvalRotate(features, self.width)
            self.context.EvalAddInPlace(features, part)
        babies = self.baby_steps(features, self.to_items[0])
        return [self.times([babies], [block]) for block in self.to_items]


def main():
    r, A, Q = job.read()
    product, clock = Product(A, Q), job.Clock()
    context = product.context
    with tempfile.TemporaryDirectory() as folder, clock.timing("client"):
        keys, path = context.KeyGen(), os.path.join(folder, "keys")
        context.EvalRotateKeyGen(keys.secretKey, product.key_steps)
        context.SerializeEvalAutomorphismKey(path, openfhe.BINARY)
        key_bytes = os.path.getsize(path)
        plaintexts = (context.MakeCKKSPackedPlaintext(x.tolist()) for x in product.blocks(r))
        encrypted = [context.Encrypt(keys.publicKey, x) for x in plaintexts]
        query = [openfhe.Serialize(x, openfhe.BINARY) for x in encrypted]
    for number in range(job.QUERIES):
        with clock.timing(number):
            result = product.evaluate(encrypted)
            reply = [openfhe.Serialize(x, openfhe.BINARY) for x in result]
    with clock.timing("client"):
        blocks = [context.Decrypt(x, keys.secretKey).GetRealPackedValue() for x in result]
        got = np.concatenate(blocks)[: len(r)]
    job.report(
        "openfhe",
        server_cpu_s=min(clock[number] for number in range(job.QUERIES)),
        client_cpu_s=clock["client"],
        total_bytes=key_bytes + sum(map(len, query + reply)),
        got=got,
        wanted=r @ A @ Q.T,
    )


if __name__ == "__main__":
    main()
