"""A plug-in of three rounds, in the clear, for the soak."""

import numpy as np

from harness.plugins import Plugin


class EchoRounds(Plugin):
    name, tolerance, max_bytes = "echo-rounds", 0, 10_000

    def client(self, public, ratings, channel):
        values = np.nan_to_num(ratings)
        for _ in range(3):
            channel.send(values.tobytes())
            values = np.frombuffer(channel.recv())
        return values

    def server(self, model, channel):
        for _ in range(3):
            channel.send((np.frombuffer(channel.recv()) + model.item_bias).tobytes())

    def reference(self, model, ratings):
        return np.nan_to_num(ratings) + model.item_bias + model.item_bias + model.item_bias
