"""Servers in a thread, real or mock, and a small model to ask them about."""

import threading
from contextlib import contextmanager

import zmq

from parties.client import Client, browse
from parties.net.access import Access
from parties.net.keyfiles import KeyPair
from parties.net.transport import Route
from parties.process.worker_group import Capacity
from parties.server import Server
from tests.parties.toy import Toy
from tests.samples import random_model, random_row

M = 40
MODEL, ROW = random_model(M, 3), random_row(M, 9)
DECLARED = Toy().declare(MODEL)
IDEAL = Toy().ideal(MODEL, DECLARED, ROW)
SERVER, ANN, BOB = (KeyPair.generate() for _ in range(3))
BOTH = Access(SERVER, frozenset({ANN.public, BOB.public}))


@contextmanager
def running(offers, capacity=None, **options):
    """The Server gains `entries`, its log, and `thread`."""
    entries = []
    with Server(offers, capacity=capacity or Capacity(1), log=entries.append, **options) as server:
        server.entries, server.thread = entries, threading.Thread(target=server.serve)
        server.thread.start()
        try:
            yield server
        finally:
            server.stop(finish=False)
            server.thread.join()


@contextmanager
def mock_server(respond):
    """Gives `respond` the socket and the peer of the first request."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger = router.rcvtimeo = 30_000
        router.bind("tcp://127.0.0.1:0")
        endpoint = router.last_endpoint.decode()
        thread = threading.Thread(target=lambda: respond(router, router.recv_multipart()[0]))
        thread.start()
        try:
            yield endpoint
        finally:
            thread.join()


def query(endpoint, row=ROW, timeout=60, **options):
    with Client(Toy(), endpoint, cores=1, timeout=timeout, **options) as client:
        return client.query(row)


def query_as(key, server):
    return query(server.endpoint, server_key=SERVER.public, client_key=key).output


def list_offers(endpoint):
    menu, _ = browse(Route(endpoint, None, None), 30)
    return menu.offers
