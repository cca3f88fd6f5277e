"""Fuzz what turns wire bytes into SEAL objects, and use each that loads.

A key has hundreds of kilobytes, so an input is a list of edits to a real object.
"""

import contextlib
import struct
import sys
from pathlib import Path

import atheris
import numpy as np
import tenseal.sealapi as seal

with atheris.instrument_imports(include=["protocols"]):
    from protocols.errors import InvalidMessage
    from protocols.he.bfv import seal_format
    from protocols.he.bfv.keys import SecretKey
    from protocols.he.bfv.layout import RELINEARIZE, Layout
    from protocols.he.bfv.parameters import Parameters
    from protocols.he.bfv.ring import ring_of

DEGREE, LEVEL = 8192, 2
PRIMES = tuple(prime.value() for prime in seal.CoeffModulus.Create(DEGREE, [50, 45, 52]))
PARAMETERS = Parameters(seal_format.VERSION, DEGREE, PRIMES, (65537,), (), 1, 1)
RING, SECRET, LAYOUT = ring_of(PARAMETERS, 0), SecretKey(PARAMETERS), Layout.of(DEGREE, 4, 2)
KEYS = SECRET.public_keys(LAYOUT, {RELINEARIZE: LEVEL, 1: LEVEL})
SEEDED = SECRET.encrypt(0, np.arange(DEGREE))
FRESH, SQUARE = RING.format.load_seeded(SEEDED), seal.Ciphertext()
RING.evaluator.square(FRESH, SQUARE)
EDIT = struct.Struct("<BIHB")


def query(data):
    RING.lower(RING.format.load_seeded(data), 1)


def reply(data):
    ciphertext = RING.format.load(data, LEVEL)
    assert RING.format.dump(ciphertext) == data
    SECRET.decrypt(0, ciphertext)


def public_key(data):
    RING.encrypt_zero(RING.format.load_public_key(data), 1)


def relin_key(data):
    RING.evaluator.relinearize(SQUARE, RING.format.load_relin_key(data, LEVEL), seal.Ciphertext())


def galois_key(data):
    element = LAYOUT.galois_element(1)
    key = RING.format.load_galois_key(element, data, LEVEL)
    RING.evaluator.apply_galois(FRESH, element, key, seal.Ciphertext())


TARGETS = [
    (query, SEEDED),
    (reply, RING.format.dump(FRESH)),
    (public_key, KEYS.encryption),
    (relin_key, KEYS.switching[RELINEARIZE]),
    (galois_key, KEYS.switching[1]),
]


def edited(original, edits):
    data = bytearray(original)
    for action, at, length, byte in EDIT.iter_unpack(edits[: len(edits) // EDIT.size * EDIT.size]):
        at %= len(data) + 1
        match action % 8:
            case 0:
                del data[at:]
            case 1:
                data[at:at] = bytes([byte]) * length
            case 2:
                data[at:] = bytes([byte]) * (len(data) - at)
            case 3:
                data[:at] = bytes(at)
            case _:
                length = min(length, len(data) - at)
                data[at : at + length] = bytes([byte]) * length
    return bytes(data)


def one_input(data):
    use, original = TARGETS[sum(data[:1]) % len(TARGETS)]
    with contextlib.suppress(InvalidMessage):
        use(edited(original, data[1:]))


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for target in range(len(TARGETS)):
        for action in range(5):
            seed = bytes([target]) + EDIT.pack(action, 0, 8, 0)
            (corpus / f"seed-{target}-{action}").write_bytes(seed)
    # libFuzzer takes either folders to grow or files to replay.
    replay = any(Path(word).is_file() for word in sys.argv[2:])
    words = [sys.argv[0], *sys.argv[2:]] if replay else sys.argv
    flags = ["-max_len=65", "-len_control=0", f"-artifact_prefix={corpus}-"]
    atheris.Setup([*words, *flags], one_input)
    atheris.Fuzz()
