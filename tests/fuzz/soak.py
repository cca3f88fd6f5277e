"""Many small queries of one `serve` process, among every kind of trouble. See the serving guide.

python -m tests.fuzz.soak --queries 5000 --json soak.json
"""

import argparse
import itertools
import json
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import median

import msgspec
import psutil

from harness.metering import machine
from parties.client import Client
from parties.errors import PartyError, Refused
from parties.net import keyfiles
from protocols import registry
from protocols.models import storage
from tests.parties import strays
from tests.samples import random_model, random_row

CLIENTS = 8
MODELS = [random_model(6, 2), random_model(7, 2, seed=1)]
ROUNDS = f"{Path(__file__).with_name('echo_rounds.py')}:EchoRounds"
PROTOCOLS = [registry.find("pretrained", "bfv"), registry.find(ROUNDS)] * 4
PROTOCOLS += [registry.find("pretrained", "paillier")]


class Vanished(Exception):
    pass


class Soak:
    def __init__(self, folder, queries):
        self.folder, self.queries = folder, queries
        self.outcomes, self.troubles, self.samples = Counter(), Counter(), []
        self.numbers, self.lock, self.done = itertools.count(), threading.Lock(), threading.Event()

    def run(self):
        for name in ("server", *(f"clients/{n}" for n in range(CLIENTS))):
            (self.folder / name).parent.mkdir(exist_ok=True)
            keyfiles.create(self.folder / name)
        storage.save(MODELS[0], self.folder / "model.npz")
        words = f"serve {self.folder}/model.npz --bind tcp://127.0.0.1:0 --protocol pretrained"
        words += f" --protocol {ROUNDS} --curve-key {self.folder}/server.secret --timeout 30"
        words += f" --allow {self.folder}/clients --budget {10 * self.queries}/day"
        words += f" --budget-file {self.folder}/budget"
        # Nobody reads its log, so that is one more trouble.
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(
            [sys.executable, "-m", "harness", *words.split()], **pipes
        ) as process:
            try:
                self.endpoint = process.stdout.readline().split()[-1]
                self.server = psutil.Process(process.pid)
                with ThreadPoolExecutor(CLIENTS + 1) as threads:
                    trouble = threads.submit(self.make_trouble)
                    try:
                        list(threads.map(self.ask, range(CLIENTS)))
                    finally:
                        self.done.set()
                    trouble.result()
                assert process.poll() is None, "the Server stopped"
                process.terminate()
                assert process.wait(120) == 0
            finally:
                process.kill()

    def ask(self, who):
        keys = {
            "server_key": keyfiles.load_public(self.folder / "server.pub"),
            "client_key": keyfiles.load_secret(self.folder / f"clients/{who}.secret"),
        }
        while not self.done.is_set() and (number := next(self.numbers)) < self.queries:
            protocol = PROTOCOLS[number % len(PROTOCOLS)]
            if number % 50 == 49:
                self.vanish(protocol, keys)
            try:
                outcome = self.query(protocol, keys, number)
            except Refused as error:
                outcome = f"refused: {error.reason}"
            except BaseException:
                self.done.set()
                raise
            with self.lock:
                self.outcomes[outcome] += 1

    def query(self, protocol, keys, number):
        with Client(protocol, self.endpoint, cores=1, timeout=120, **keys) as client:
            declared, row = client.descriptor.declared, random_row(6, 3, number)
            [model] = [model for model in MODELS if len(model.catalogue) == declared.items]
            assert client.query(row).output == protocol.ideal(model, declared, row), number
        return "exact"

    def vanish(self, protocol, keys):
        """She leaves between two rounds, or else before her answer can have come."""
        crossed = itertools.count()

        def leave(*_):
            if next(crossed):
                raise Vanished

        with suppress(Vanished, PartyError):
            timeout = 120 if protocol.tolerance is not None else 0.02
            options = {"cores": 1, "timeout": timeout, "on_exchange": leave, **keys}
            Client(protocol, self.endpoint, **options).query(random_row(6, 3))
        with self.lock:
            self.troubles["vanished Clients"] += 1

    def make_trouble(self):
        rng, idle = random.Random(0), deque(maxlen=40)
        for tick in itertools.count(1):
            if self.done.wait(0.25):
                break
            strays.send(self.endpoint, rng.choice([strays.mutated(rng), *strays.KNOWN]))
            self.troubles["stray messages"] += 1
            if len(idle) == idle.maxlen:
                idle.popleft().close()
            idle.append(strays.connect(self.endpoint))
            self.troubles["idle connections"] += 1
            if tick % 97 == 0 and (workers := self.server.children()):
                with suppress(psutil.NoSuchProcess):
                    rng.choice(workers).kill()
                    self.troubles["killed workers"] += 1
            if tick % 71 == 0:
                self.reload(tick // 71)
            if tick % 4 == 0:
                self.sample()
        for connection in idle:
            connection.close()

    def reload(self, count):
        if bad := count % 3 == 0:
            (self.folder / "model.npz").write_bytes(b"no model")
        else:
            storage.save(MODELS[count % 3 - 1], self.folder / "model.npz")
        self.server.send_signal(signal.SIGHUP)
        self.troubles["reloads of a bad file" if bad else "reloads"] += 1

    def sample(self):
        with suppress(psutil.NoSuchProcess):
            own = self.server.memory_info().rss
            workers = sum(worker.memory_info().rss for worker in self.server.children())
            self.samples.append((own, own + workers, self.server.num_fds()))

    def levels(self):
        """The median of each figure over the second fifth of the run, and over the last."""
        fifth = max(1, len(self.samples) // 5)
        parts = self.samples[fifth : 2 * fifth], self.samples[-fifth:]
        names = "server_rss_bytes", "with_workers_rss_bytes", "open_files"
        return {
            name: [median(sample[i] for sample in part) for part in parts]
            for i, name in enumerate(names)
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=5000)
    parser.add_argument("--json", type=Path)
    flags, began = parser.parse_args(), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        (soak := Soak(Path(folder), flags.queries)).run()
    record = {
        "format": 1,
        "machine": msgspec.to_builtins(machine.describe()),
        "clients": CLIENTS,
        "wall_s": time.monotonic() - began,
        "outcomes": dict(soak.outcomes),
        "troubles": dict(soak.troubles),
        "levels": soak.levels(),
    }
    print(text := json.dumps(record, indent=2))
    if flags.json:
        flags.json.write_text(text + "\n")
    for name, (early, late) in soak.levels().items():
        assert late <= 1.15 * early, f"{name} rose from {early:,} to {late:,}"
    assert soak.outcomes["exact"] >= 0.9 * flags.queries, "too many queries were refused"


if __name__ == "__main__":
    main()
