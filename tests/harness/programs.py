"""Outside programs for tests."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples/programs"
_CLEAR = """\
import os, subprocess, sys, time
from array import array

out = sys.stdout.buffer

def read(file=sys.stdin.buffer):
    word, size = file.readline().split() or (None, 0)
    return word, file.read(int(size))

def write(word, payload=b""):
    out.write(b"%s %d\\n%s" % (word.encode(), len(payload), payload))
    out.flush()

def ask(word, payload=b""):
    write(word, payload)
    return read()[1]

def arrays(path):
    with open(path, "rb") as file:
        return {{w: array("d", p) for w, p in iter(lambda: read(file), (None, b""))}}

def client(x, offset):
    {client}
    write("send", x.tobytes())
    scores = array("d", ask("recv"))
    if os.environ["CRYPTOREC_AUDIT"]:
        write("secret", b"not a key")
        write("view", scores.tobytes())
    write("output", array("d", [offset + score for score in scores]).tobytes())

def server(a, q, bias):
    x, d = array("d", ask("recv")), len(q) // len(bias)
    {server}
    y = [sum(v * a[i * d + f] for i, v in enumerate(x)) for f in range(d)]
    z = [b + sum(y[f] * q[j * d + f] for f in range(d)) for j, b in enumerate(bias)]
    write("send", array("d", z).tobytes())
    write("done")

given = arrays(ask("hello", b"1"))
if sys.argv[1] == "client":
    client(given[b"x"], given[b"offset"][0])
else:
    write("ready")
    while read()[0]:
        server(given[b"a"], given[b"q"], given[b"bias"])
"""


def written(folder, settings="", client="pass", server="pass"):
    """A protocol without encryption, on the standard library. Each party first runs a statement."""
    (folder / "clear.py").write_text(_CLEAR.format(client=client, server=server))
    commands = (
        f"{party} = {json.dumps([sys.executable, '-IS', 'clear.py', party])}"
        for party in ("client", "server")
    )
    spec = folder / "clear.toml"
    spec.write_text("\n".join(["version = 1", 'name = "clear"', *commands, settings]))
    return spec


def require_gmp():
    compiler = shutil.which("g++")
    probe = [compiler or "g++", "-E", "-x", "c++", "-include", "gmpxx.h", "/dev/null"]
    if not (compiler and shutil.which("make")) or subprocess.call(probe, stdout=subprocess.DEVNULL):
        pytest.skip("needs g++, make and GMP's headers (Debian: libgmp-dev)")


def gmp_example(folder):
    """The example in C++, built in a copy."""
    require_gmp()
    copy = shutil.copytree(EXAMPLES / "paillier-gmp", folder / "paillier-gmp")
    subprocess.run(["make", "--silent", "--always-make", "-C", copy], check=True)
    return copy / "protocol.toml"
