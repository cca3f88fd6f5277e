"""A protocol that does nothing for as many rounds as it has items, as a plug-in and as programs."""

import json
from pathlib import Path

import numpy as np

from data.ratings import Floats
from harness.plugins import Channel, Plugin, Public, Weights


class Idle(Plugin):
    name = "idle"

    def client(self, public: Public, ratings: Floats, channel: Channel) -> Floats:
        for _ in range(public.items):
            channel.send(b"x")
            channel.recv()
        return np.zeros(public.items)

    def server(self, model: Weights, channel: Channel) -> None:
        for _ in model.item_bias:
            channel.recv()
            channel.send(b"x")

    def reference(self, model: Weights, ratings: Floats) -> Floats:
        return np.zeros(len(ratings))


_SCRIPT = r"""
party=$1 left=$2
skip() { read -r word size && read -r -N "$size" payload; }
printf 'hello 1\n1'; skip
if [ "$party" = client ]; then
    while ((left--)); do printf 'send 1\nxrecv 0\n'; skip; done
    printf 'output %d\n' $((8 * $2)); head -c $((8 * $2)) /dev/zero
else
    printf 'ready 0\n'; read -r
    while ((left--)); do printf 'recv 0\n'; skip; printf 'send 1\nx'; done
    printf 'done 0\n'
fi
read -r
"""


def as_programs(folder: Path, rounds: int) -> str:
    """The path of the TOML file. No prediction can miss its tolerance."""
    lines = ["version = 1", 'name = "idle-programs"', "tolerance = 1e9"]
    for party in "client", "server":
        lines.append(f"{party} = {json.dumps(['bash', '-c', _SCRIPT, 'idle', party, str(rounds)])}")
    (path := folder / "idle.toml").write_text("\n".join(lines))
    return str(path)
