import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from data.errors import InputError
from harness.metering import supervisor
from harness.metering.launch import run_query
from parties.errors import PartyError
from protocols.models import storage
from protocols.pretrained.paillier import PretrainedPaillier
from tests.parties import loads
from tests.parties.toy import Crashing, Faulty, Steady, Stuck, Toy
from tests.samples import random_model, random_row

MODEL, ROW = random_model(12, 3), random_row(12, 5)


@pytest.fixture(scope="module")
def model_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.npz"
    storage.save(MODEL, path)
    return path


class Watch:
    """An `on_phase` that notes the run's processes, and calls `act` as evaluation begins."""

    def __init__(self):
        self.before = set(psutil.Process().children(recursive=True))
        self.processes, self.phases, self.act = set(), [], lambda: None

    def __call__(self, party, phase):
        self.phases.append((party, phase))
        self.processes |= set(psutil.Process().children(recursive=True)) - self.before
        if phase == "evaluate":
            self.act()

    def find(self, target):
        if target == "worker":
            return self.find("server").children()[0]
        [process] = [
            p for p in self.processes if f"parties.process.{target}_program" in p.cmdline()
        ]
        return process


@pytest.fixture(autouse=True)
def watch(tmp_path, monkeypatch, capfd):
    """Every run, however it ends, must leave no process, file, open pipe or stray output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    watch, descriptors = Watch(), psutil.Process().num_fds()
    yield watch
    assert not loads.alive(watch.processes)
    assert set(psutil.Process().children(recursive=True)) <= watch.before
    assert psutil.Process().num_fds() <= descriptors
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_a_real_protocol_gives_the_ideal_output_plus_the_known_noise(model_path, watch):
    protocol = PretrainedPaillier()
    outcome = run_query(protocol, model_path, ROW, workers=1, on_phase=watch, output_noise=0.25)
    declared = outcome.descriptor.declared
    ideal = protocol.ideal(MODEL, declared, ROW)
    assert outcome.output == [a + b for a, b in zip(ideal, outcome.noise, strict=True)]
    assert 0 < max(map(abs, outcome.noise)) <= 0.25 * protocol.denominator(declared)
    assert outcome.rounds == 1 and sum(outcome.operations.values()) > 0
    assert len({outcome.client.pid, outcome.server.pid, os.getpid()}) == 3
    assert len(watch.processes) == 3  # Only the Server has a worker.
    assert list(outcome.client.phases) == ["keygen", "encrypt", "decrypt"]
    assert list(outcome.server.phases) == ["evaluate", "sanitise"]
    for role, usage in (("client", outcome.client), ("server", outcome.server)):
        told = [phase for party, phase in watch.phases if party == role]
        assert told == [*usage.preparation, *usage.phases]


def test_each_party_is_given_only_its_own_input(model_path, monkeypatch):
    told = {"client": b"", "server": b""}
    tell = supervisor.Party.tell

    def record(party, order):
        tell(party, order)
        told[party.role] += repr(order).encode()

    monkeypatch.setattr(supervisor.Party, "tell", record)
    outcome = run_query(Toy(), model_path, ROW, workers=1)
    assert outcome.output == Toy().ideal(MODEL, outcome.descriptor.declared, ROW)
    assert outcome.noise is None
    path, values = os.fsencode(model_path), repr(ROW.values.tobytes()).encode()
    assert path in told["server"] and path not in told["client"]
    assert values in told["client"] and values not in told["server"]


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"model_path": Path("absent.npz")}, "absent.npz"),
        ({"row": random_row(12, 0)}, "Rate at least one item"),
        ({"output_noise": -1.0}, "0 to 1,000 stars"),
        ({"output_noise": float("nan")}, "number of stars"),
        ({"workers": 0}, "at least 1"),
    ],
)
def test_bad_input_is_an_input_error(model_path, watch, change, text):
    arguments = {"model_path": model_path, "row": ROW, "workers": 1} | change
    with pytest.raises(InputError, match=text):
        run_query(Toy(), on_phase=watch, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "number", "text"),
    [
        ("server", signal.SIGKILL, r"The Server \(pid \d+\) was killed by signal 9.*evaluate"),
        ("client", signal.SIGKILL, r"The Client \(pid \d+\) was killed by signal 9"),
        ("server", signal.SIGSTOP, r"The Server \(pid \d+\) hangs: it is suspended"),
        ("client", signal.SIGSTOP, r"The Client \(pid \d+\) hangs: it is suspended"),
        ("worker", signal.SIGSTOP, r"A worker \(pid \d+\) of the Server .* is suspended"),
    ],
)
def test_a_killed_or_stopped_process_is_named(model_path, watch, monkeypatch, target, number, text):
    monkeypatch.setattr(supervisor, "HALTED_TICKS", 3)
    watch.act = lambda: watch.find(target).send_signal(number)
    with pytest.raises(PartyError, match=text):
        run_query(Stuck(), model_path, ROW, workers=1, on_phase=watch)


@pytest.mark.parametrize(
    ("protocol", "text"),
    [
        (Crashing(), r"Server \(pid \d+\) failed. A worker \(pid \d+\) was killed by signal 9"),
        (Faulty(), r"Server \(pid \d+\) failed. KeyError"),
    ],
)
def test_the_servers_cause_is_reported_not_its_refusal(model_path, watch, protocol, text):
    with pytest.raises(PartyError, match=text):
        run_query(protocol, model_path, ROW, workers=1, on_phase=watch)


@pytest.mark.slow
def test_idleness_is_a_hang_but_silent_work_is_not(model_path, watch, monkeypatch):
    usual = supervisor.IDLE_TICKS

    def on_phase(party, phase):
        # Impatient only during evaluation: a busy machine may stall the network for longer.
        monkeypatch.setattr(supervisor, "IDLE_TICKS", 5 if phase == "evaluate" else usual)
        watch(party, phase)

    assert run_query(Steady(), model_path, ROW, workers=1, on_phase=on_phase).server.cpu_s >= 1
    with pytest.raises(PartyError, match=r"Server \(pid \d+\) hangs: neither party.*evaluate"):
        run_query(Stuck(), model_path, ROW, workers=1, on_phase=on_phase)


def test_a_timeout_ends_the_run(model_path, watch):
    with pytest.raises(PartyError, match=r"limit of 0\.2 s"):
        run_query(Stuck(), model_path, ROW, workers=1, on_phase=watch, timeout=0.2)


HARNESS = """
import sys
sys.path.insert(0, sys.argv[2])
from harness.metering.launch import run_query
from tests.parties.toy import Stuck
from tests.samples import random_row
try:
    run_query(Stuck(), sys.argv[1], random_row(12, 5), workers=2,
              on_phase=lambda _, phase: print(phase, flush=True))
except BaseException as error:
    print(repr(error))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "last_words"),
    [
        (signal.SIGINT, "KeyboardInterrupt()\n"),
        (signal.SIGTERM, "PartyError('The run was ended by SIGTERM.')\n"),
        (signal.SIGKILL, ""),
    ],
)
def test_a_signal_to_the_harness_ends_every_process(model_path, number, last_words):
    command = [sys.executable, "-c", HARNESS, model_path, Path(__file__).parents[2]]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, process_group=0) as harness:
        try:
            assert "evaluate\n" in harness.stdout
            processes = psutil.Process(harness.pid).children(recursive=True)
            assert len(processes) == 6
        finally:
            os.killpg(harness.pid, number)  # A terminal signals the whole group.
        assert (
            harness.stdout.read().removeprefix("keygen\n").removeprefix("encrypt\n") == last_words
        )
    if number == signal.SIGKILL:
        assert loads.eventually(lambda: not loads.alive(processes))
    else:
        assert not any(process.is_running() for process in processes)
