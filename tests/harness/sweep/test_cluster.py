import json
import signal
import socket
import sys
from contextlib import suppress

import psutil
import pytest

from data.errors import InputError
from harness.cli import dispatch
from harness.execution import cluster
from harness.execution.tasks import Task
from harness.progress import Progress
from parties.errors import PartyError
from tests.harness.sweep.stage import Stage, apart, descendants, gone, occupy, until

ACCURACY = ["accuracy", "--dataset=tiny", "--models=cryptorec", "--dim=2", "--repeats=2"]
SPEC = """version = 1
[[accuracy]]
dataset = "tiny"
models = [["cryptorec", "bias-only"]]
repeats = 1
dim = [2, 3, 4]
eta = [2e-4, 1e-3]
"""


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    """A scheduler and two workers with two threads each."""
    pytest.importorskip("distributed")
    stage = Stage(tmp_path_factory.mktemp("cluster"))
    try:
        address = stage.node("scheduler").address
        yield address, [stage.node("worker", address, 2, name) for name in ("one", "two")]
    finally:
        stage.close()


def answer(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return json.loads(out)


@pytest.mark.slow
def test_a_killed_worker_changes_no_row_and_faults_are_named(stage, tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    (path := tmp_path / "s.toml").write_text(SPEC)
    scheduler = stage.node("scheduler")
    address = scheduler.address
    monkeypatch.setattr(cluster, "FIRST_WORKER_S", 0)
    assert dispatch(["sweep", str(path), "--cluster", address]) == 3
    assert "has no workers" in capsys.readouterr().err

    doomed, _ = (stage.node("worker", address, 1, name) for name in ("doomed", "spared"))
    sweep = stage.start("far", "cryptorec", "sweep", path, "--cluster", address, "--json=-")
    # Its child is held still, so the job that it has begun cannot end before the worker does.
    until(lambda: descendants(doomed) or sweep.poll() is not None)
    children = descendants(doomed)
    assert children, sweep.communicate()
    children[0].suspend()
    until(lambda: list(tmp_path.glob("far/sweep/*.json")))
    assert sweep.poll() is None
    doomed.kill()
    with suppress(psutil.NoSuchProcess):
        children[0].resume()
    far = answer(sweep)["rows"]
    until(lambda: gone(children))

    assert dispatch(["sweep", str(path), "--workers=1", "--json=-"]) == 0
    near = json.loads(capsys.readouterr().out)["rows"]
    assert len(near) == 12 and "spared" in {row["worker"] for row in far}
    assert [row | {"worker": "local"} for row in far] == near

    with (
        pytest.raises(PartyError, match="Lost the scheduler"),
        cluster.connected(address, 1, Progress()) as there,
    ):
        there.map(occupy, [0, 600], scheduler.kill)


@pytest.mark.slow
def test_metered_tasks_share_with_no_thread_or_worker_of_the_machine(nodes):
    with cluster.connected(nodes[0], None, Progress()) as there:
        ended = dict(there.each([Task(occupy, 0.2, metered=i in (1, 2, 5)) for i in range(8)]))
    assert apart((1, 2, 5), [ended[i].result() for i in range(8)])
    assert {done.worker for done in ended.values()} == {"one", "two"}
    assert not any(map(descendants, nodes[1]))


def test_a_process_lasts_from_task_to_task(nodes):
    with cluster.connected(nodes[0], 1, Progress()) as there:
        assert len({pid for *_, pid in there.map(occupy, [0] * 5, lambda: None)}) <= 2


@pytest.mark.slow
def test_accuracy_and_security_take_the_cluster(nodes, tmp_path, capsys):
    def record(*words):
        assert dispatch([*words, "--workers=1", "--json=-"]) == 0
        return json.loads(capsys.readouterr().out)

    far = record(*ACCURACY, "--cluster", nodes[0])
    assert not (tmp_path / "cache" / "models").exists()
    for cell in (tmp_path / "cache" / "accuracy").iterdir():
        cell.unlink()
    assert far == record(*ACCURACY)
    games = ["--protocol=pretrained", "--scheme=paillier", "--trials=1", "--control-trials=0"]
    played = record("security", *games, "--queries=0", "--cluster", nodes[0])
    assert [each["trials"] for each in played["experiments"]] == [1] * 5


@pytest.mark.slow
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_nothing_running_on_the_workers(sign, nodes, stage, tmp_path):
    (path := tmp_path / "s.toml").write_text(SPEC.replace("repeats = 1", "repeats = 9999"))
    sweep = stage.start("far", "cryptorec", "sweep", path, "--cluster", nodes[0], "--workers=1")
    until(lambda: any(map(descendants, nodes[1])))
    sweep.send_signal(sign)
    assert sweep.wait(60) == (130 if sign == signal.SIGINT else -sign)
    if sign == signal.SIGKILL:
        until(lambda: not any(map(descendants, nodes[1])))
    assert not any(map(descendants, nodes[1]))


def test_another_version_or_source_is_refused_at_the_start_and_later(nodes, capsys, monkeypatch):
    with cluster.connected(nodes[0], None, Progress()) as there:
        there.digest = "edited"
        with pytest.raises(InputError, match="has other source code"):
            there.map(occupy, [0], lambda: None)
        with pytest.raises(InputError, match=r"The worker at .* has other source code"):
            there._check(Progress())
    monkeypatch.setattr(cluster, "own_version", lambda: "99")
    assert dispatch([*ACCURACY, "--cluster", nodes[0]]) == 2
    assert "The worker at tcp://127.0.0.1" in capsys.readouterr().err


def test_an_unreachable_scheduler_is_exit_3(capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert dispatch([*ACCURACY, "--cluster", f"127.0.0.1:{deaf.getsockname()[1]}"]) == 3
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("address", "said"),
    [("", "takes a Dask"), ("127.0.0.1:99999", "takes a Dask"), ("127.0.0.1:1", "[cluster]")],
)
def test_a_bad_address_or_no_dask_is_exit_2(address, said, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert dispatch([*ACCURACY, "--cluster", address]) == 2
    assert said in capsys.readouterr().err
