"""Private protocols on SEAL's BFV. Each masks the spare slots, re-randomises and floods."""

import numpy as np
import tenseal as ts
import tenseal.sealapi as seal

from tests.gallery.bases.linear import Linear, centred
from tests.gallery.bases.ring import DEGREE, FLOOD_BITS, PRIME_BITS, T, ring_of, save, uniform


def all_slots(values):
    """TenSEAL would fill the slots that a short vector leaves with copies of it."""
    return np.pad(centred(values.ravel(), T), (0, DEGREE - values.size)).tolist()


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number >> 7)


class Shares(Linear):
    """High-level TenSEAL, with no rotations. Each slot holds one input times one weight, plus a
    random share of that item's bias. The Client adds up each item's slots."""

    library = "seal"
    fresh_zero, flood_bits = True, FLOOD_BITS

    def query(self, x, items, channel):
        self.context = ts.context(ts.SCHEME_TYPE.BFV, DEGREE, T, PRIME_BITS, n_threads=1)
        channel.send(self.write_context(self.context))
        channel.send(ts.bfv_vector(self.context, all_slots(np.tile(x, items))).serialize())
        slots = ts.bfv_vector_from(self.context, channel.recv()).decrypt()
        return centred(np.reshape(slots[: items * len(x)], (items, -1)).sum(axis=1), T)

    def server(self, model, channel):
        context = self.read_context(channel.recv())
        shares = uniform(self.W.T.shape)
        shares[:, 0] += self.b - shares.sum(axis=1)
        reply = ts.bfv_vector_from(context, channel.recv()) * all_slots(self.W.T)
        reply += all_slots(shares)
        if self.fresh_zero:
            reply += ts.bfv_vector(context, [0] * DEGREE)
        if self.flood_bits:
            # TenSEAL cannot flood, so this writes its protobuf: a size, then a SEAL ciphertext.
            flood = ring_of().flood(self.flood_bits)
            fields = b"\x08", _varint(DEGREE), b"\x12", _varint(len(flood)), flood
            reply += ts.bfv_vector_from(context, b"".join(fields))
        channel.send(reply.serialize())

    def write_context(self, context):
        return context.serialize(save_secret_key=False, save_relin_keys=False)

    def read_context(self, data):
        return ts.context_from(data, n_threads=1)


class SealApi(Linear):
    """The steps that the protocols on `sealapi` share."""

    library = "seal"
    degree, level = DEGREE, seal.SEC_LEVEL_TYPE.TC128

    @property
    def ring(self):
        return ring_of(self.degree, self.level)

    def send_key(self, channel):
        self.generator, key = seal.KeyGenerator(self.ring.context), seal.PublicKey()
        self.generator.create_public_key(key)
        self.secret = self.generator.secret_key()
        channel.send(save(key))
        return key

    def sanitised(self, key, terms, addend):
        """The sum of the terms, a fresh encryption of `addend` and a flood."""
        ring = self.ring
        reply = ring.encrypt(key, addend)
        for term in *terms, ring.load(seal.Ciphertext, ring.flood(FLOOD_BITS)):
            ring.evaluator.add_inplace(reply, term)
        return save(reply)


def width_for(inputs):
    return 1 << (inputs - 1).bit_length()


def _steps(width):
    return [1 << bit for bit in range(width.bit_length() - 1)]


class Rotations(SealApi):
    """Each item has a block of slots, and rotations sum the block into its first slot."""

    def query(self, x, items, channel):
        key, width = self.send_key(channel), width_for(max(len(x), 2))
        elements = [pow(3, step, 2 * self.degree) for step in _steps(width)]
        channel.send(save(self.generator.create_galois_keys(elements)))
        channel.send(save(self.ring.encrypt(key, np.tile(np.pad(x, (0, width - len(x))), items))))
        return self.ring.decrypt(self.secret, channel.recv())[::width]

    def server(self, model, channel):
        ring, kinds = self.ring, (seal.PublicKey, seal.GaloisKeys, seal.Ciphertext)
        key, galois_keys, x = (ring.load(kind, channel.recv()) for kind in kinds)
        width, terms = width_for(max(len(self.W), 2)), []
        if self.W.any():  # SEAL refuses a product with zero.
            total = ring.times(x, np.pad(self.W.T, ((0, 0), (0, width - len(self.W)))))
            for step in _steps(width):
                rotated = seal.Ciphertext()
                ring.evaluator.rotate_rows(total, step, galois_keys, rotated)
                ring.evaluator.add_inplace(total, rotated)
            terms.append(total)
        addend = self.mask()
        addend[: width * len(self.b) : width] = self.b
        channel.send(self.sanitised(key, terms, addend))

    def mask(self):
        return uniform(self.degree)


class Rows(SealApi):
    """Each input fills a ciphertext, which is multiplied by its row of weights. Any ring serves."""

    def query(self, x, items, channel):
        key = self.send_key(channel)
        for value in x:
            channel.send(save(self.ring.encrypt(key, np.full(self.degree, value))))
        blocks = range(0, items, self.degree)
        return np.concatenate([self.ring.decrypt(self.secret, channel.recv()) for _ in blocks])

    def server(self, model, channel):
        ring = self.ring
        key = ring.load(seal.PublicKey, channel.recv())
        x = [ring.load(seal.Ciphertext, channel.recv()) for _ in self.W]
        for at in range(0, len(self.b), self.degree):
            block = slice(at, at + self.degree)
            rows = zip(x, self.W[:, block], strict=True)
            terms = [ring.times(c, row) for c, row in rows if row.any()]
            channel.send(self.sanitised(key, terms, self.b[block]))
