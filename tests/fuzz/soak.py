"""Many small queries of `serve`, among every kind of trouble.

    python -m tests.fuzz.soak --json soak.json

Eight Clients query two `serve` processes on loopback that share a ledger under different budgets.
They meet stray bytes, idle connections, killed workers, vanished Clients, reloads, withdrawn keys
and a damaged ledger. It fails unless every answer is exact or a clear refusal, no withdrawn or
spent key is served, no key is passed twice by another, memory and open files stay flat, and the
Servers exit 0.
"""

import argparse
import itertools
import json
import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, deque
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from statistics import median

import msgspec
import psutil

from harness.metering import machine
from parties.client import Client, probe
from parties.errors import PartyError, Refused
from parties.net.transport import Route
from protocols import registry
from protocols.models import storage
from tests.fuzz import traced
from tests.fuzz.client_keys import Keys
from tests.parties import strays
from tests.parties.loads import eventually
from tests.samples import random_model, random_row

CLIENTS, SHARING, BUDGET = 8, 3, 30
OVER_BUDGET = "refused: over budget"
MODELS = [random_model(6, 2), random_model(7, 2, seed=1)]
ROUNDS = f"{Path(__file__).with_name('echo_rounds.py')}:EchoRounds"
PROTOCOLS = [registry.find("pretrained", "bfv"), registry.find(ROUNDS)] * 4
PROTOCOLS += [registry.find("pretrained", "paillier")]


class Vanished(Exception):
    pass


class Soak:
    """The main Server allows each key `BUDGET` queries a day. Another shares its ledger, and allows
    far more in a far shorter period."""

    def __init__(self, folder, queries):
        self.folder, self.queries = folder, queries
        self.outcomes, self.troubles, self.samples = Counter(), Counter(), []
        self.numbers, self.lock, self.done = itertools.count(), threading.Lock(), threading.Event()
        self.checks = Counter()
        self.keys = Keys(folder, 100 + 2 * queries // BUDGET)
        self.answers, self.main_answers = Counter(), Counter()
        self.held = [self.keys.fresh() for _ in range(CLIENTS - SHARING + 1)]
        self.spent = []

    @contextmanager
    def serving(self, budget, trace):
        folder = self.folder
        words = f"{folder / trace} serve {folder}/model.npz --bind tcp://127.0.0.1:0 --timeout 30"
        words += f" --protocol pretrained --protocol {ROUNDS} --curve-key {folder}/server.secret"
        words += f" --allow {folder}/clients --monitor {folder}/monitor.pub --budget {budget}"
        # This RAM makes one group of workers, so any waiting round could have any of its turns.
        words += f" --budget-file {folder}/ledger --max-ram 1.9GB"
        command = [sys.executable, "-m", "tests.fuzz.traced", *words.split()]
        # Nobody reads its log, so that is one more trouble.
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes) as process:
            try:
                server = psutil.Process(process.pid)
                server.endpoint = process.stdout.readline().split()[-1]
                yield server
                assert process.poll() is None, "the Server stopped"
                process.terminate()
                assert process.wait(120) == 0
            finally:
                process.kill()

    def run(self):
        storage.save(MODELS[0], self.folder / "model.npz")
        with (
            self.serving(f"{BUDGET}/day", "main.trace") as self.server,
            self.serving("1000/1s", "brief.trace") as self.brief,
            ThreadPoolExecutor(CLIENTS + 2) as threads,
        ):
            work = [threads.submit(self.ask, who) for who in range(CLIENTS)]
            work += [threads.submit(each) for each in (self.make_trouble, self.make_faults)]
            try:
                wait(work, return_when=FIRST_COMPLETED)
            finally:
                self.done.set()
            for each in work:
                each.result()
        # A new Server has only the ledger to go by. It would not start with a spoilt key file.
        for key in self.keys.gone:
            self.keys.spoil(key, remove=True)
        storage.save(MODELS[0], self.folder / "model.npz")
        with self.serving(f"{BUDGET}/day", "last.trace") as self.server:
            for key in self.spent:
                self.attempt(key, self.server, 1)
        assert max(self.main_answers.values()) <= BUDGET
        for name in ("main.trace", "brief.trace"):
            events = traced.read(self.folder / name)
            self.checks["turns, none out of order"] += traced.check_turns(events)
            self.troubles["turns on the passing worker"] += sum(e[0] == "spare" for e in events)
            traced.check_replies(events, self.keys.withdrawals)

    def ask(self, who):
        """The first few Clients share a key, which so keeps several queries waiting."""
        place, rng = max(0, who - SHARING + 1), random.Random(who)
        while not self.done.is_set() and self.outcomes["exact"] < self.queries:
            key, number = self.held[place], next(self.numbers)
            if number % 50 == 49:
                self.vanish(PROTOCOLS[number % len(PROTOCOLS)], self.keys.options(key))
            if number % 25 == 0 and (barred := self.spent + self.keys.gone):
                self.attempt(rng.choice(barred), self.server, number)
            outcome = self.attempt(key, self.brief if number % 10 == 0 else self.server, number)
            with self.lock:
                self.outcomes[outcome] += 1
                if self.held[place] == key and (outcome == OVER_BUDGET or key in self.keys.gone):
                    self.spent += [key] * (outcome == OVER_BUDGET)
                    self.held[place] = self.keys.fresh()
            if outcome != "exact":
                time.sleep(0.2)

    def attempt(self, key, server, number):
        began, gone = time.monotonic(), key in self.keys.gone
        spent = server is self.server and (self.answers[key] >= BUDGET or key in self.spent)
        try:
            protocol = PROTOCOLS[number % len(PROTOCOLS)]
            outcome = self.query(server.endpoint, protocol, self.keys.options(key), number)
        except PartyError as error:
            if "does not allow" in str(error) and self.keys.was_touched(key, since=began):
                outcome = "refused: key withdrawn"
            elif isinstance(error, Refused):
                outcome = OVER_BUDGET if "budget" in error.message else f"refused: {error.reason}"
            else:
                raise
        assert outcome != "exact" or not gone, "a withdrawn key was served"
        assert outcome != "exact" or not spent, "a spent key was served"
        with self.lock:
            self.checks["queries of withdrawn keys, none served"] += gone
            self.checks["queries of spent keys, none served"] += spent and not gone
            self.answers[key] += outcome == "exact"
            self.main_answers[key] += outcome == "exact" and server is self.server
        return outcome

    def query(self, endpoint, protocol, keys, number):
        with Client(protocol, endpoint, cores=1, timeout=120, **keys) as client:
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
            Client(protocol, self.server.endpoint, **options).query(random_row(6, 3))
        with self.lock:
            self.troubles["vanished Clients"] += 1

    def make_trouble(self):
        rng, idle = random.Random(0), deque(maxlen=40)
        for tick in itertools.count(1):
            if self.done.wait(0.25):
                break
            strays.send(self.server.endpoint, rng.choice([strays.mutated(rng), *strays.KNOWN]))
            self.troubles["stray messages"] += 1
            if len(idle) == idle.maxlen:
                idle.popleft().close()
            idle.append(strays.connect(self.server.endpoint))
            self.troubles["idle connections"] += 1
            if tick % 97 == 0 and (workers := self.server.children()):
                with suppress(psutil.NoSuchProcess):
                    rng.choice(workers).kill()
                    self.troubles["killed workers"] += 1
            if tick % 4 == 0:
                self.sample()
        for connection in idle:
            connection.close()

    def make_faults(self):
        """One at a time, each until the Servers show that they have met it."""
        for count in itertools.count():
            for fault in (self.reload, self.withdraw, self.damage_ledger):
                if self.done.wait(3):
                    return
                self.troubles[fault(count)] += 1

    def hang_up(self, *servers):
        for server in servers or (self.server, self.brief):
            server.send_signal(signal.SIGHUP)

    def reload(self, count):
        if bad := count % 3 == 1:
            (self.folder / "model.npz").write_bytes(b"no model")
        else:
            storage.save(MODELS[count % 3 == 0], self.folder / "model.npz")
        self.hang_up()
        return "reloads of a bad file" if bad else "reloads"

    def withdraw(self, count):
        def denied(key):
            return all(self.faults(server, key) is None for server in (self.server, self.brief))

        key = self.held[count % len(self.held)]
        if count % 4 != 2:
            self.keys.spoil(key, remove=count % 2 == 0)
            self.hang_up()
            assert eventually(lambda: denied(key)), "a withdrawn key is still admitted"
            self.keys.note_withdrawn(key)
            return "keys withdrawn"
        with self.keys.all_away() as note_withdrawn:
            self.hang_up()
            assert eventually(lambda: denied(key)), "the last key is still admitted"
            note_withdrawn()
            time.sleep(0.5)
        self.hang_up()
        for server in self.server, self.brief:
            assert eventually(lambda server=server: self.faults(server, key) is not None)
        self.keys.note_back()
        return "all keys withdrawn for a moment"

    def damage_ledger(self, count):
        ledger, how = self.folder / "ledger", ("garbled", "removed", "locked", "emptied")[count % 4]
        with closing(sqlite3.connect(ledger, timeout=60)) as other:
            # No Server is then in the middle of a write, whose journal would mend the file.
            other.execute("BEGIN EXCLUSIVE")
            if how == "removed":
                ledger.unlink()
            elif how != "locked":
                ledger.write_bytes(b"no ledger" * 999 if how == "garbled" else b"")
            assert self.faults(self.server), f"health passes with a ledger that is {how}"
            time.sleep(2.5 if how == "locked" else 0.5)
        if how == "garbled":
            ledger.unlink()
        # The brief Server may hold counts that the main one has not seen.
        for server in self.brief, self.server:
            self.hang_up(server)
            assert eventually(lambda server=server: not self.faults(server)), "it does not heal"
        return f"ledgers {how}"

    def faults(self, server, key="monitor"):
        """Those of the ledger, or None if the key is not admitted."""
        try:
            health = probe(Route(server.endpoint, **self.keys.options(key)), 60)
        except PartyError as error:
            assert key != "monitor" and "does not allow" in str(error), error
            return None
        return [fault for fault in health.faults if "budget" in fault]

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
    parser.add_argument("--queries", type=int, default=3000)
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
        "checks": dict(soak.checks),
        "levels": soak.levels(),
    }
    print(text := json.dumps(record, indent=2))
    if flags.json:
        flags.json.write_text(text + "\n")
    for name, (early, late) in soak.levels().items():
        assert late <= 1.15 * early, f"{name} rose from {early:,} to {late:,}"
    assert all(soak.checks.values()), "the run was too short to check everything"
    assert soak.outcomes["refused: failed"] <= 0.2 * flags.queries, "too many queries failed"


if __name__ == "__main__":
    main()
