"""The floor: the Client sends her ratings in the clear, and the Server sends the predictions.

Nothing private can cost less. `security` fails it, as it must.

    cryptorec run --protocol examples/plugins/clear.py:Clear --dataset tiny
"""

import numpy as np

from harness.plugins import Plugin


class Clear(Plugin):
    name = "clear"
    tolerance = 1e-6

    def client(self, public, ratings, channel):
        # The model predicts offset + item_bias + (x A) Q^T.
        x, offset = public.inputs(ratings)
        channel.send(x.tobytes())
        return offset + np.frombuffer(channel.recv())

    def server(self, model, channel):
        x = np.frombuffer(channel.recv())
        with channel.phase("evaluation"):
            scores = model.item_bias + x @ model.A @ model.Q.T
        channel.send(scores.tobytes())
