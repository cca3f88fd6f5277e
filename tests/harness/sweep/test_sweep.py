import io
import json
import signal
import socket

import pandas as pd
import pytest
from msgspec.structs import replace
from rich.console import Console

from data.errors import InputError
from harness.cli import dispatch
from harness.commands.sweep import JOBS
from harness.execution.local import Local
from harness.execution.tasks import Task
from harness.studies.sweep import checks, spec, study
from reports.records import from_json
from reports.sweep.record import SweepRecord
from reports.sweep.screen import FORMATS
from tests.harness.sweep.stage import apart, descendants, die_once, gone, occupy, until

ACCURACY = 'version = 1\n[[accuracy]]\ndataset = "tiny"\nmodels = "cryptorec"\nrepeats = 1\n'
MIXED = f"""{ACCURACY}
dim = 2
eta = [2e-4, 1e-2]
[[run]]
protocol = "pretrained"
dataset = "tiny"
dim = 2
workers = 1
link = "lan"
timeout = [600, 0.001]
[[security]]
protocol = "pretrained"
scheme = "paillier"
dim = 2
trials = 0
queries = 4
"""


def shown(record, form):
    console = Console(file=io.StringIO(), width=80)
    console.print(FORMATS[form](record))
    return console.file.getvalue()


@pytest.mark.slow
def test_every_kind_of_job_and_one_that_breaks_down(tmp_path, capsys):
    (path := tmp_path / "s.toml").write_text(MIXED)
    words = ["sweep", str(path), "--workers=1", "--format=csv", "--json", str(tmp_path / "s.json")]
    assert dispatch(words) == 3
    out, err = capsys.readouterr()
    assert "1 of 5 jobs did not finish" in err and "Job run 1.2" in err
    record = from_json((tmp_path / "s.json").read_bytes(), SweepRecord)
    assert [job.status for job in record.jobs] == ["ok", "ok", "ok", "error", "ok"]
    frame = pd.read_csv(io.StringIO(out))
    assert frame.shape == pd.DataFrame(record.rows).shape
    assert frame.synthetic.all() and set(frame.host) == {socket.gethostname()}
    assert list(frame.eta[:2]) == [2e-4, 1e-2] and frame.rmse[0] != frame.rmse[1]
    query = record.jobs[2].record
    assert (frame.bytes_total[2], frame.cpu[2]) == (query.bytes.total, query.machine.cpu)
    assert "copy" in set(frame.result)
    assert "synthetic tiny" in shown(record, "rich")

    hostile = replace(record, rows=({"user": "=1+1", "loss": -0.5},))
    assert shown(hostile, "csv") == "user,loss\n'=1+1,-0.5\n"

    # A check that failed is a result: it is kept, and it outranks an error in the exit code.
    [file] = (tmp_path / "cache" / "sweep").glob("run-*")
    stored = json.loads(file.read_text())
    stored["record"] |= {"exact": False, "mismatches": 1}
    file.write_text(json.dumps(stored))
    path.write_text(MIXED.replace("[600, 0.001]", "600"))
    assert dispatch(words) == 1
    assert "Check failed. Job run 1.1" in capsys.readouterr().err


@pytest.mark.slow
def test_a_killed_sweep_resumes(stage, tmp_path, capsys):
    (path := tmp_path / "s.toml").write_text(ACCURACY + "dim = [2, 3, 4, 5]\nseed = [0, 1]")
    folder = tmp_path / "cache" / "sweep"
    process = stage.start("cache", "cryptorec", "sweep", path, "--workers=1")
    until(lambda: len(list(folder.glob("*.json"))) >= 3)
    children = descendants(process)
    process.kill()
    process.wait()
    until(lambda: gone(children))
    cut, other, *sound = folder.glob("*.json")
    cut.write_bytes(cut.read_bytes()[:50])
    other.write_text(json.dumps({"record": "of another shape"}))

    def sweep(*flags):
        assert dispatch(["sweep", str(path), "--workers=1", "--json=-", *flags]) == 0
        return pd.DataFrame(json.loads(capsys.readouterr().out)["rows"])

    resumed, fresh = sweep(), sweep("--fresh")
    assert (resumed.resumed.sum(), fresh.resumed.sum()) == (len(sound), 0)
    assert resumed.drop(columns="resumed").equals(fresh.drop(columns="resumed"))


@pytest.mark.slow
def test_ctrl_c_leaves_nothing_running(stage, tmp_path):
    (path := tmp_path / "s.toml").write_text(ACCURACY.replace("repeats = 1", "repeats = 9999"))
    process = stage.start("cache", "cryptorec", "sweep", path, "--workers=1")
    children = until(lambda: list(tmp_path.glob("cache/accuracy/*")) and descendants(process))
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert gone(children)


def test_a_worker_with_other_ratings_refuses_the_job(tmp_path):
    (tmp_path / "s.toml").write_text(ACCURACY)
    [job] = spec.read(tmp_path / "s.toml", JOBS)
    with pytest.raises(InputError, match="differs from the one"):
        study.run_job(checks.Data("tiny", "of the real ratings", False), job.arguments)


def test_a_metered_task_runs_alone():
    tasks = [Task(occupy, 0.2, metered=i in (1, 4)) for i in range(6)]
    ended = dict(Local(3).each(tasks))
    assert apart((1, 4), [ended[i].result() for i in range(6)])


def test_a_task_whose_process_dies_runs_again(tmp_path):
    [(_, done)] = Local(1).each([Task(die_once, tmp_path / "died")])
    assert done.result() == "again"
