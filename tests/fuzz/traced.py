"""Runs a command with a trace of the Server's queue and replies, and checks such a trace.

python -m tests.fuzz.traced TRACE serve ...
"""

import sys
import time

from harness.cli import dispatch
from parties.net import wire
from parties.net.listener import Listener
from parties.server import Server
from parties.serving.queue import FairQueue


def read(path):
    lines = map(str.split, path.read_text().splitlines())
    return [(event, key, float(at)) for event, key, at in lines]


def check_turns(events):
    """While a key waits for its next turn, no other has two. Returns the number of turns.

    A turn that follows "spare" is on the passing worker, which no waiting slow round could have
    used, so it costs the others nothing.
    """
    waiting, passed_by, before = {}, {}, None
    for event, key, _ in events:
        spare, before = before == "spare", event
        waiting[key] = waiting.get(key, 0) + (event == "add") - (event == "remove")
        if event == "take":
            passed_by[key] = set()
            for other in () if spare else passed_by.keys() - {key}:
                assert key not in passed_by[other], "a key was passed twice by another"
                passed_by[other].add(key)
        if waiting[key]:
            passed_by.setdefault(key, set())
        else:
            passed_by.pop(key, None)
    return sum(event == "take" for event, _, _ in events)


def check_replies(events, withdrawals):
    """Not even a query that had begun is answered once its key is withdrawn."""
    for event, key, at in events:
        for whose, since, until in withdrawals if event == "reply" else ():
            assert whose not in (None, key) or not since < at < until, "a withdrawn key got a reply"


def main(path, *words):
    def traced(method, note):
        def call(self, *arguments):
            if noted := note(*arguments):
                print(*noted, time.monotonic(), file=trace)
            return method(self, *arguments)

        return call

    def reply(peer, response):
        return wire.kind_of(response) in (wire.Answer, wire.Interim) and ("reply", peer.client)

    def passing_for(self, offer, find=Server._passing_for):
        if groups := find(self, offer):
            print("spare", "-", time.monotonic(), file=trace)
        return groups

    Server._passing_for = passing_for
    for name in ("add", "remove", "take"):
        method = traced(getattr(FairQueue, name), lambda job, n=name: (n, job.conversation.client))
        setattr(FairQueue, name, method)
    Listener.send = traced(Listener.send, reply)
    with open(path, "w") as trace:
        return dispatch(list(words))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
