"""The fixed point that the gallery's plug-ins share, and the four truths."""

import numpy as np

from harness.plugins import Plugin

PRIVATE = {"ratings": "private", "model": "private"}
LEAKS_RATINGS = {"ratings": "leak", "model": "private"}
LEAKS_MODEL = {"ratings": "private", "model": "leak"}
LEAKS_BOTH = {"ratings": "leak", "model": "leak"}

INPUT_SCALE, WEIGHT_SCALE = 2**6, 2**16
SCALE = INPUT_SCALE * WEIGHT_SCALE


def fixed(values, scale):
    return np.rint(np.asarray(values) * scale).astype(np.int64)


def centred(value, modulus):
    return (value + modulus // 2) % modulus - modulus // 2


def join(numbers, width):
    return b"".join(int(number).to_bytes(width) for number in numbers)


def split(data, width):
    return [int.from_bytes(data[at : at + width]) for at in range(0, len(data), width)]


class Linear(Plugin):
    """A protocol that gives the Client the integers `x W + b`. Scores stay under 2^39 in size."""

    scale = SCALE

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        scores = self.query(fixed(x, INPUT_SCALE), public.items, channel)
        return offset + np.array(scores[: public.items], float) / self.scale

    def prepare(self, model):
        self.W = fixed(model.A @ model.Q.T, WEIGHT_SCALE)
        self.b = fixed(model.item_bias, SCALE)
