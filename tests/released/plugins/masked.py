"""A plug-in written against c68ad48, which uses all of that interface. Never edit it.

It takes two rounds, and hides nothing: the Client sends her mask, which is also her secret.
"""

import os

import numpy as np

from harness.plugins import Channel, Plugin, Public, Weights


def note(hook):
    if log := os.environ.get("MASKED_HOOKS_LOG"):
        with open(log, "a") as file:
            print(hook, file=file)


class Masked(Plugin):
    name = "masked"
    tolerance = 1e-6
    max_bytes = 1_000_000

    def client(self, public, ratings, channel):
        assert isinstance(public, Public) and isinstance(channel, Channel)
        assert ratings.shape == (public.items,) and ratings.dtype == np.float64
        assert public.dim > 0 and public.scale.low <= public.scale.high and public.scale.step > 0
        x, offset = public.inputs(ratings)
        with channel.phase("key generation"):
            self.mask = np.arange(len(x)) * 7.0 % 11
        channel.send(b"first of two")
        channel.send((x + self.mask).tobytes())
        masked = np.frombuffer(channel.recv())
        channel.send(self.mask.tobytes())
        return offset + masked - np.frombuffer(channel.recv())

    def prepare(self, model):
        assert isinstance(model, Weights)
        self.B = model.A @ model.Q.T

    def server(self, model, channel):
        assert channel.recv() == b"first of two"
        with channel.phase("evaluation"):
            channel.send((model.item_bias + np.frombuffer(channel.recv()) @ self.B).tobytes())
        channel.send((np.frombuffer(channel.recv()) @ self.B).tobytes())

    def reference(self, model, ratings):
        return super().reference(model, ratings)

    def secrets(self):
        note("secrets")
        return self.mask.tobytes(), 2**127 - 1

    def randomness(self, sender, messages):
        assert all(isinstance(message, bytes) for message in messages)
        note(f"randomness of the {sender}")
        return np.frombuffer(messages[-1], np.uint8) / 256
