"""Plug-ins that each give one audit of the whole run something to find."""

import os
import time

import numpy as np

from harness.plugins import Plugin


class Masked(Plugin):
    """It is not private, since the mask follows, but its first message looks random."""

    name = "masked"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        mask = np.frombuffer(os.urandom(len(x)), np.uint8).astype(float)
        self.tell(np.count_nonzero(x), channel)
        channel.send(np.stack([x + mask, mask]).tobytes())
        return offset + np.frombuffer(channel.recv())

    def server(self, model, channel):
        channel.recv()
        x = np.subtract(*np.frombuffer(channel.recv()).reshape(2, -1))
        channel.send((model.item_bias + x @ model.A @ model.Q.T).tobytes())

    def tell(self, ratings, channel):
        channel.send(b"")


class Sleepy(Masked):
    def tell(self, ratings, channel):
        time.sleep(0.002 * ratings)
        channel.send(b"")


class Padded(Masked):
    """Its padding is of a random length, but longer for the row that the games hold still."""

    def tell(self, ratings, channel):
        channel.send(bytes(os.urandom(1)[0] + 256 * (ratings == 6)))
