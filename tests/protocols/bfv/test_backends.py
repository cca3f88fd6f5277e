"""Choosing a back end, falling back to SEAL, and what must not depend on either."""

import subprocess
import sys
import threading

import msgspec
import numpy as np
import pytest

from data.errors import InputError
from protocols import registry
from protocols.he.bfv import backends, instance, planner
from protocols.he.bfv.kernel.threads import Threads
from protocols.he.bfv.sanitise import flood_residues
from protocols.pretrained.bfv import PretrainedBfv
from protocols.retrain_once import RetrainOnce
from protocols.workers import InlineWorkers
from tests.protocols.bfv.transcripts import assert_exact_and_quiet, transcript
from tests.samples import random_model, random_row

MODEL, ROW = random_model(21, 17), random_row(21, 9)


def on(backend, protocol=None):
    return registry.with_scheme_options([protocol or PretrainedBfv()], backend, None)[0]


@pytest.fixture
def without_fma(monkeypatch):
    monkeypatch.setattr(np, "show_config", lambda mode: {"SIMD Extensions": {"found": ["SSE42"]}})
    backends.why_no_kernel.cache_clear()
    yield
    backends.why_no_kernel.cache_clear()


@pytest.mark.slow
def test_both_back_ends_answer_one_query_alike_and_count_alike():
    run = assert_exact_and_quiet(RetrainOnce(), random_model(9, 2), random_row(9, 4))
    reference = on("seal", RetrainOnce()).server(run.model, run.descriptor, InlineWorkers())
    evaluated = reference.evaluate(run.query)
    assert (run.server.backend, reference.backend) == ("vector", "seal")
    assert run.client.decrypt(reference.sanitise(evaluated)) == run.client.decrypt(run.reply)
    assert evaluated.operations == run.evaluated.operations


def test_seal_has_plans_of_its_own():
    assert assert_exact_and_quiet(on("seal"), MODEL, ROW).server.backend == "seal"


@pytest.mark.parametrize("room", [0, 128_000_000])
def test_no_bit_depends_on_how_much_is_prepared(room, monkeypatch):
    run = transcript(PretrainedBfv(), MODEL, ROW)
    monkeypatch.setattr(instance.Instance, "prepared", lambda *_: {})
    monkeypatch.setattr(instance, "COEFFICIENT_BYTES", room)
    server = run.protocol.server(MODEL, run.descriptor, InlineWorkers())
    assert bool(server.instance.kept_as_coefficients()) == bool(room)
    assert server.evaluate(run.query) == run.evaluated


def test_no_bit_depends_on_the_number_of_threads():
    run = transcript(PretrainedBfv(), MODEL, ROW)
    for threads in 2, 5:
        server = run.protocol.server(MODEL, run.descriptor, InlineWorkers(threads))
        assert server.evaluate(run.query) == run.evaluated


def test_idle_threads_take_part_of_a_task_and_failures_reach_the_caller():
    together, parts = threading.Barrier(3, timeout=120), []

    def work(part):
        together.wait()
        parts.extend(range(7)[part])

    with Threads(3) as threads:
        threads.map(lambda _: threads.split(work, 7), [None])
        assert sorted(parts) == list(range(7))
        with pytest.raises(ZeroDivisionError):
            threads.map(lambda _: threads.split(lambda part: 1 // (part.start - 1), 2), [None])


def test_a_cpu_without_fma_falls_back_with_a_note(without_fma, caplog):
    assert assert_exact_and_quiet(PretrainedBfv(), MODEL, ROW).server.backend == "seal"
    assert "--backend seal, because this CPU has no fused multiply-add" in caplog.text


def test_a_kernel_that_does_not_load_falls_back_with_a_note(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "protocols.he.bfv.kernel.lanes", None)
    assert assert_exact_and_quiet(PretrainedBfv(), MODEL, ROW).server.backend == "seal"
    assert "the kernel does not load" in caplog.text


def test_a_circuit_too_deep_for_short_primes_is_planned_for_seal_and_run_there(caplog):
    protocol = PretrainedBfv()
    declared = protocol.declare(random_model(300, 64))
    circuit = protocol.circuit(declared)
    parameters = planner.plan(circuit, backends.VECTOR._replace(prime_bits=20))
    assert parameters == planner.plan(circuit, backends.SEAL)
    assert not backends.VECTOR.runs(parameters)
    descriptor = msgspec.structs.replace(
        protocol.describe(declared), parameters=msgspec.to_builtins(parameters)
    )
    assert protocol.server(random_model(300, 64), descriptor, InlineWorkers()).backend == "seal"
    assert "primes of over 48 bits" in caplog.text


@pytest.mark.slow
def test_the_client_never_imports_numba():
    program = """
import sys
import harness.api, parties.process.client_program
from protocols.pretrained.bfv import PretrainedBfv
from protocols.workers import InlineWorkers
from tests.samples import random_model, random_row

protocol = PretrainedBfv()
descriptor = protocol.describe(protocol.declare(random_model(3, 2)))
protocol.client(descriptor, InlineWorkers()).encrypt(random_row(3, 2))
sys.exit(bool({"numba", "llvmlite"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize("bits", [0, 30, 31, 32, 63, 64, 116, 400])
def test_the_floods_residues_are_those_of_its_integers(bits):
    size, primes = 4 * (bits // 32 + 1), (2**60 - 93, 2**48 - 59, 65537)
    coins = b"\0" * size + b"\xff" * size + np.random.default_rng(bits).bytes(size * 500)
    draws = [int.from_bytes(coins[at : at + size], "little") for at in range(0, len(coins), size)]
    noise = [draw % 2 ** (bits + 1) - 2**bits for draw in draws]
    assert noise[:2] == [-(2**bits), 2**bits - 1]
    assert flood_residues(coins, bits, primes).tolist() == [[e % p for e in noise] for p in primes]


def test_settings_that_no_chosen_protocol_takes_are_refused():
    paillier, bfv = registry.matching("pretrained", None)
    for protocols, backend, key_bits, cause in (
        ([paillier], "seal", None, "--backend is for protocols on BFV"),
        ([bfv], "fast", None, "no back end 'fast'"),
        ([bfv], None, 3072, "--key-bits is for protocols on Paillier"),
        ([paillier], None, 1024, "too weak"),
        ([paillier], None, 3071, "whole number of bytes"),
        ([paillier], None, 8192, "at most 4096"),
    ):
        with pytest.raises(InputError, match=cause):
            registry.with_scheme_options(protocols, backend, key_bits)
    chosen = registry.with_scheme_options([paillier, bfv], "seal", 3072)
    assert [(p.backend, p.key_bits) for p in chosen] == [(None, 3072), ("seal", None)]
    assert (paillier.key_bits, bfv.backend) == (2048, "vector")


def test_numba_with_its_compiler_turned_off_falls_back_with_a_note(monkeypatch):
    program = """
from protocols.pretrained.bfv import PretrainedBfv
from protocols.workers import InlineWorkers
from tests.samples import random_model

protocol, model = PretrainedBfv(), random_model(3, 2)
print(protocol.server(model, protocol.describe(protocol.declare(model)), InlineWorkers()).backend)
"""
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "seal\n" and "NUMBA_DISABLE_JIT" in done.stderr
