import operator
import os
import shutil
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import parties
from data.errors import InputError
from parties.errors import WorkerDied
from parties.process.pool import Pool
from parties.process.resources import available_cores
from protocols.errors import InsecureParameters
from tests.parties import loads


@pytest.fixture(scope="module")
def pool():
    with Pool(2) as pool:
        yield pool


def test_map_keeps_order_and_uses_every_worker(pool):
    assert pool.map(operator.neg, range(50)) == [-i for i in range(50)]
    assert pool.map(operator.neg, []) == []
    assert set(pool.map(loads.pid, range(8))) == set(pool.pids)


def test_large_and_strided_values_cross_intact(pool):
    matrix = np.arange(300_000).reshape(500, 600)
    values = [os.urandom(3_000_000), matrix, matrix.T, matrix[::2, ::3], "é\n" * 100_000]
    echoed = pool.map(operator.itemgetter(0), [[value] for value in values])
    assert all(np.array_equal(a, b) for a, b in zip(values, echoed, strict=True))


def test_shards_stay_in_their_worker_and_keep_state(pool):
    shards = pool.place([list] * 5)
    shards.call(list.append, range(5))
    assert shards.call(operator.add, [["x"]] * 5) == [[i, "x"] for i in range(5)]
    homes = pool.place([os.getpid] * 5).call(operator.add, [0] * 5)
    assert homes == [pool.pids[i % 2] for i in range(5)]


def test_a_part_of_the_pool_keeps_to_its_own_workers(pool):
    part = pool.first(1)
    homes = part.place([os.getpid] * 3).call(operator.add, [0] * 3)
    assert {*homes, *part.map(loads.pid, range(8))} == {pool.pids[0]}


def test_forgotten_shards_are_freed(pool):
    worker = psutil.Process(pool.pids[0])
    shards = pool.place([partial(operator.mul, b"\1", 80_000_000)])
    holding = worker.memory_info().rss
    del shards
    pool.map(abs, [0])
    assert holding - worker.memory_info().rss > 70_000_000


@pytest.mark.parametrize("kind", [InputError, InsecureParameters])
def test_an_exception_reaches_the_caller_and_the_pool_goes_on(pool, kind):
    with pytest.raises(kind) as raised:
        pool.map(loads.fail, [None, kind("no good"), None, None])
    assert str(raised.value) == "no good"
    assert pool.map(abs, [-1, -2, -3]) == [1, 2, 3]


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


def test_values_that_cannot_cross_leave_the_pipes_in_step(pool):
    with pytest.raises(TypeError, match="pickle"):
        pool.map(str, [1, threading.Lock()])
    with pytest.raises(ValueError, match="not a number"):
        pool.map(len, [[Unloadable(), bytes(1_000_000)]])
    with pytest.raises(TypeError, match="pickle"):
        pool.map(operator.call, [threading.Lock])
    assert pool.map(abs, [-1, -2]) == [1, 2]


def test_printing_does_not_corrupt_the_pipe(pool):
    assert pool.map(partial(os.write, 1), [b"\n"]) == [1]


def test_a_death_is_named_and_no_process_remains():
    before = psutil.Process().children(recursive=True)
    with Pool(2) as pool:
        started = set(psutil.Process().children(recursive=True)) - set(before)
        assert {process.pid for process in started} == set(pool.pids)
        with pytest.raises(WorkerDied, match=r"worker \(pid \d+\) was killed by signal 9"):
            pool.map(signal.raise_signal, [signal.SIGKILL])
        assert not any(process.is_running() for process in started)
        with pytest.raises(WorkerDied, match="closed"):
            pool.map(abs, [1])


def test_workers_are_lean_and_have_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with Pool(1) as pool:
        assert pool.map(os.getenv, ["OPENBLAS_NUM_THREADS"]) == ["1"]
        [modules] = pool.map(eval, ["list(__import__('sys').modules)"])
    assert not {"numpy", "zmq", "multiprocessing"} & set(modules)


def test_workers_outlive_the_thread_that_started_them():
    pools = []
    thread = threading.Thread(target=lambda: pools.append(Pool(1)))
    thread.start()
    thread.join()
    with pools[0] as pool:
        assert pool.map(abs, [-1]) == [1]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a thread watches the parent")
def test_workers_die_with_a_killed_parent_even_when_stopped_or_holding_the_gil():
    script = "from parties.process.pool import Pool; p = Pool(2); print(*p.pids, flush=True); "
    script += "p.map(sum, [range(10**15)])"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        try:
            workers = [psutil.Process(int(pid)) for pid in parent.stdout.readline().split()]
            workers[1].suspend()
            assert loads.eventually(lambda: workers[0].status() == psutil.STATUS_RUNNING)
        finally:
            parent.kill()
    assert loads.eventually(lambda: not loads.alive(workers))


def test_workers_use_their_parents_copy_and_nothing_from_the_current_folder(tmp_path):
    installed, folder = tmp_path / "installed", tmp_path / "folder"
    for package in ("data", "parties", "protocols"):
        shutil.copytree(Path(parties.__file__).parents[1] / package, installed / package)
    (folder / "data").mkdir(parents=True)
    for name in ("data/__init__.py", "parties.py", "pickle.py"):
        (folder / name).write_text("raise SystemExit('shadowed')")
    script = (
        "import sys; sys.path.insert(0, sys.argv[1]); from parties.process.pool import Pool; "
        "sys.path.insert(0, ''); print(*Pool(1).map(eval, ['__import__(\"data\").__file__']))"
    )
    command = [sys.executable, "-P", "-c", script, installed]
    found = subprocess.check_output(command, cwd=folder, text=True).strip()
    assert found == str(installed / "data/__init__.py")


@pytest.mark.skipif(sys.platform != "linux", reason="affinity and cgroups are Linux's")
@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
        ("1:cpu:/box", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_cores_follow_affinity_and_quota(tmp_path, monkeypatch, membership, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert available_cores(tmp_path) == cores
