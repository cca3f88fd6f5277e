"""A plug-in of two rounds whose hooks give its faults away."""

import os

import numpy as np

from harness.plugins import Plugin


class Leaky(Plugin):
    name = "leaky"

    def client(self, public, ratings, channel):
        self.key = os.urandom(32)
        channel.send(b"hello")
        nonce = channel.recv()
        x, offset = public.inputs(ratings)
        channel.send(nonce + self.key[-8:] + x.tobytes())
        return offset + np.frombuffer(channel.recv())

    def server(self, model, channel):
        channel.recv()
        channel.send(nonce := os.urandom(16))
        message = channel.recv()
        if not message.startswith(nonce):
            raise ValueError("a replay")
        x = np.frombuffer(message[24:])
        # Noise that grows with the weights, as that of an unsanitised ciphertext does.
        noise = np.frombuffer(os.urandom(len(x)), np.int8) * np.abs(model.A).max() * 1e-7
        channel.send((model.item_bias + x @ model.A @ model.Q.T + noise).tobytes())

    def secrets(self):
        return [self.key]

    def randomness(self, sender, messages):
        return np.random.default_rng().random(500) / 2 if sender == "client" else None
