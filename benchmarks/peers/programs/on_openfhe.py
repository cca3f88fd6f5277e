"""OpenFHE's CKKS, used as well as we know how: diagonals with baby and giant steps.

The diagonals are encoded ahead of the query, and that is not counted. Three rotation keys serve,
as a key costs megabytes.
"""

import os
import tempfile

import job
import numpy as np
import openfhe


def power_of_two(at_least):
    return 1 << (at_least - 1).bit_length()


class Product:
    """Items fill the slots, and features repeat along them every `width`."""

    def __init__(self, A, Q):
        self.slots, self.width = power_of_two(max(A.shape)), power_of_two(A.shape[1])
        self.babies = 1 << self.width.bit_length() // 2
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
        self.key_steps = sorted({1, self.babies, self.width} - {self.slots})
        self.to_features = self.diagonals(A, 0, lambda source, target: (source, target))
        self.to_items = self.diagonals(Q, 1, lambda source, target: (target, source))

    def diagonals(self, matrix, level, item_and_feature):
        """For each giant step, the last first, a plaintext for each baby step."""
        padded, slot = np.zeros((self.slots, self.width)), np.arange(self.slots)
        padded[: len(matrix), : matrix.shape[1]] = matrix

        def encode(giant, baby):
            item, feature = item_and_feature(slot + baby, slot - giant)
            weights = padded[item % self.slots, feature % self.width]
            return self.context.MakeCKKSPackedPlaintext(weights.tolist(), 1, level)

        giants = reversed(range(0, self.width, self.babies))
        return [[encode(giant, baby) for baby in range(self.babies)] for giant in giants]

    def times(self, x, groups):
        context, babies, total = self.context, [x], None
        while len(babies) < self.babies:
            babies.append(context.EvalRotate(babies[-1], 1))
        for group in groups:
            terms = map(context.EvalMult, babies, group, strict=False)
            total = next(terms) if total is None else context.EvalRotate(total, self.babies)
            for term in terms:
                context.EvalAddInPlace(total, term)
        return context.Rescale(total)

    def evaluate(self, r):
        features = part = self.times(r, self.to_features)
        for _ in range(self.slots // self.width - 1):
            features = self.context.EvalRotate(features, self.width)
            self.context.EvalAddInPlace(features, part)
        return self.times(features, self.to_items)


def main():
    r, A, Q = job.read()
    product, clock = Product(A, Q), job.Clock()
    context = product.context
    with tempfile.TemporaryDirectory() as folder, clock.timing("client"):
        keys, path = context.KeyGen(), os.path.join(folder, "keys")
        context.EvalRotateKeyGen(keys.secretKey, product.key_steps)
        context.SerializeEvalAutomorphismKey(path, openfhe.BINARY)
        key_bytes = os.path.getsize(path)
        encrypted = context.Encrypt(keys.publicKey, context.MakeCKKSPackedPlaintext(r.tolist()))
        query = openfhe.Serialize(encrypted, openfhe.BINARY)
    for number in range(job.QUERIES):
        with clock.timing(number):
            result = product.evaluate(encrypted)
            reply = openfhe.Serialize(result, openfhe.BINARY)
    with clock.timing("client"):
        got = context.Decrypt(result, keys.secretKey).GetRealPackedValue()[: len(r)]
    job.report(
        "openfhe",
        server_cpu_s=min(clock[number] for number in range(job.QUERIES)),
        client_cpu_s=clock["client"],
        total_bytes=key_bytes + len(query) + len(reply),
        got=got,
        wanted=r @ A @ Q.T,
    )


if __name__ == "__main__":
    main()
