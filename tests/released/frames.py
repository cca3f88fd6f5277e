"""Wire version 1 as docs/reference/wire.md gives it, with none of the package's code."""

import base64
import hashlib
import json
import threading
from contextlib import contextmanager

import msgspec
import zmq
import zstandard

from tests.released.programs import PATIENCE_S

HEADER = b"CREC\x01"
DESCRIBE, DESCRIPTION, ASK, ANSWER, REFUSE, BROWSE, MENU = range(1, 8)
INTERIM, FOLLOW_UP, PROBE, HEALTH = range(8, 12)
SKIPPABLE = bytes.fromhex("502A4D18")


def frame(kind, **fields):
    return HEADER + bytes([kind]) + msgspec.msgpack.encode(fields)


def fields(message, kind):
    assert message[:6] == HEADER + bytes([kind]), message[:600]
    return msgspec.msgpack.decode(message[6:])


def descriptor(description):
    packed = fields(description, DESCRIPTION)["packed"]
    return json.loads(zstandard.ZstdDecompressor().stream_reader(packed).read())


def digest(description, newer=False):
    """What an `Ask` names. With `newer`, it asks for the newer parameters if there are any."""
    packed = fields(description, DESCRIPTION)["packed"]
    first = hashlib.sha256(packed).digest()
    return hashlib.sha256(first).digest() if newer and packed.startswith(SKIPPABLE) else first


def outline(message, kind):
    """The message's fields, with each byte string's length in its place."""

    def sized(value):
        if isinstance(value, list):
            return [sized(each) for each in value]
        return len(value) if isinstance(value, bytes) else value

    return {name: sized(value) for name, value in fields(message, kind).items()}


def stored(message):
    return base64.b64encode(message).decode()


def restored(text):
    return base64.b64decode(text)


def exchange(address, request):
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, PATIENCE_S * 1000
        dealer.connect(address)
        dealer.send(request)
        return dealer.recv()


@contextmanager
def answering(respond):
    """A stand-in Server. Gives its address, and each request and response by the request's kind."""
    heard, stop = {}, threading.Event()

    def serve(router):
        while not stop.is_set():
            if router.poll(20):
                peer, request = router.recv_multipart()
                response = respond(request)
                heard[request[5]] = request, response
                router.send_multipart([peer, response])

    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger = 0
        port = router.bind_to_random_port("tcp://127.0.0.1")
        thread = threading.Thread(target=serve, args=[router])
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{port}", heard
        finally:
            stop.set()
            thread.join()
