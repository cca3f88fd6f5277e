"""`pretrained` on BFV with one regression each. All keep its name, and all stay exact."""

from dataclasses import replace

from protocols.he.bfv.layout import SWAP
from protocols.pretrained.bfv import PretrainedBfv, PretrainedCircuit

PADDING = bytes(100_000)


class _RotatingCircuit(PretrainedCircuit):
    def evaluate(self, he, inputs):
        he._he.rotate(inputs["r"][0], SWAP)
        return super().evaluate(he, inputs)


class AddedRotation(PretrainedBfv):
    def circuit(self, declared):
        return _RotatingCircuit(declared)


def _wrap(half, method, change):
    original = getattr(half, method)
    setattr(half, method, lambda *arguments: change(original, *arguments))
    return half


class LargerMessage(PretrainedBfv):
    def limits(self, descriptor):
        limits = super().limits(descriptor)
        return replace(limits, query_bytes=limits.query_bytes + len(PADDING))

    def client(self, descriptor, workers):
        def pad(encrypt, row):
            query = encrypt(row)
            return replace(query, keys=[*query.keys, PADDING])

        return _wrap(super().client(descriptor, workers), "encrypt", pad)

    def server(self, model, descriptor, workers):
        def strip(evaluate, query, *noise):
            return evaluate(replace(query, keys=query.keys[:-1]), *noise)

        return _wrap(super().server(model, descriptor, workers), "evaluate", strip)


class MemorySpike(PretrainedBfv):
    def server(self, model, descriptor, workers):
        def spike(sanitise, evaluated):
            bytearray(b"x") * 120_000_000
            return sanitise(evaluated)

        return _wrap(super().server(model, descriptor, workers), "sanitise", spike)


class WrongOutput(PretrainedBfv):
    """The exception: it differs from its ideal function on the first item."""

    def ideal(self, model, declared, row):
        first, *rest = super().ideal(model, declared, row)
        return [first + 1, *rest]
