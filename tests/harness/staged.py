"""Plug-ins with stages, state, processes of their own or a top-k output. None is private."""

import subprocess
import sys

import numpy as np

from harness.plugins import Plugin
from tests.parties.loads import burn

SET_UP_S, KEY_BYTES, HINT_BYTES, CHILD_S, CHILD_BYTES = 0.2, 1000, 300, 0.3, 150_000_000


def scores_of(model, message):
    return model.item_bias + np.frombuffer(message) @ model.A @ model.Q.T


class Plain(Plugin):
    name = "plain"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        channel.send(x.tobytes())
        return offset + np.frombuffer(channel.recv())

    def server(self, model, channel):
        channel.send(scores_of(model, channel.recv()).tobytes())


class Staged(Plain):
    name, keeps_state = "staged", True
    set_up_s = SET_UP_S

    def client(self, public, ratings, channel):
        if not channel.state:
            with channel.stage("set-up"):
                channel.send(bytes(KEY_BYTES), keys=True)
                channel.state["hint"] = channel.recv()
        with channel.stage("offline"):
            channel.send(channel.state["hint"][:7])
        return super().client(public, ratings, channel)

    def server(self, model, channel):
        if not channel.state:
            with channel.stage("set-up"):
                channel.state["key"] = channel.recv()
                burn(self.set_up_s)
                channel.send(bytes(HINT_BYTES))
        channel.recv()
        super().server(model, channel)


class QuicklyStaged(Staged):
    set_up_s = 0


_DAEMON = f"""\
import os, sys, time
if os.fork():
    os._exit(0)
os.setsid()
print(os.getpid(), flush=True)
for _ in sys.stdin:
    began = time.process_time()
    b"x" * {CHILD_BYTES}
    while time.process_time() - began < {CHILD_S}:
        pass
    print(flush=True)
"""


class Daemon(Plain):
    """Its Server's work is done by a process that lives on, and whose parent has ended."""

    name = "daemon"

    def prepare(self, model):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self.child = subprocess.Popen([sys.executable, "-IS", "-c", _DAEMON], **pipes)
        self.child.stdout.readline()

    def server(self, model, channel):
        with channel.phase("evaluation"):
            self.child.stdin.write(b"\n")
            self.child.stdout.readline()
        super().server(model, channel)


class TopThree(Plugin):
    """The Client is sent her output and nothing else."""

    name, returns_top_k = "top-three", 3

    def client(self, public, ratings, channel):
        channel.send(public.inputs(ratings)[0].tobytes())
        self.received = np.frombuffer(channel.recv())
        return self.chosen(self.received)

    def server(self, model, channel):
        channel.send(self.told(scores_of(model, channel.recv())).astype(float).tobytes())

    def told(self, scores):
        return np.argsort(-scores)[:3]

    def chosen(self, received):
        return received

    def view(self):
        return [self.received]


class SortsHerself(TopThree):
    """The Client is sent every score."""

    def told(self, scores):
        return scores

    def chosen(self, received):
        return np.argsort(-received)[:3]


class WholeOrder(TopThree):
    """The Client is sent the order of every item."""

    def told(self, scores):
        return np.argsort(-scores)

    def chosen(self, received):
        return received[:3]


class Worst(TopThree):
    def told(self, scores):
        return np.argsort(scores)[:3]
