import pytest

from harness.cli import dispatch
from harness.commands import run
from harness.commands.sweep import JOBS
from harness.progress import Progress
from harness.studies.sweep import cache, checks, spec, study
from tests.harness.sweep.stage import ROOT

RUN = 'version = 1\n[[run]]\nprotocol = "pretrained"\ndataset = "tiny"\n'
ACCURACY = 'version = 1\n[[accuracy]]\ndataset = "tiny"\n'
SECURITY = "version = 1\n[[security]]\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "s.toml").write_text(text)
        return spec.read(tmp_path / "s.toml", JOBS)

    return read


def test_lists_span_a_grid_and_a_list_within_is_one_value(read):
    jobs = read(ACCURACY + 'models = [["a", "b"], "c"]\ngrid = [true, false]\nlambda = 0')
    assert [job.name for job in jobs] == [f"accuracy 1.{n}" for n in (1, 2, 3, 4)]
    found = [(job.arguments.models, job.arguments.grid, job.arguments.lam) for job in jobs]
    assert found == [([m], grid, 0) for m in ("a,b", "c") for grid in (True, False)]


def test_paths_are_relative_to_the_spec(read, tmp_path):
    named, file = read(ACCURACY.replace('"tiny"', '["ml1m", "r.csv"]') + 'data-dir = "d"')
    assert (named.arguments.dataset, named.arguments.data_dir) == ("ml1m", tmp_path / "d")
    assert file.arguments.dataset == str(tmp_path / "r.csv")


def test_a_command_s_new_flag_is_a_setting(read, monkeypatch):
    configure = run.configure
    monkeypatch.setitem(JOBS, "run", lambda p: (configure(p), p.add_argument("--new-flag")))
    assert read(RUN + 'new_flag = "-x"')[0].arguments.new_flag == "-x"


def test_the_example_is_sound():
    assert len(checks.check(spec.read(ROOT / "examples" / "sweep.toml", JOBS), Progress())) == 7


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[[run]", "not valid TOML"),
        ("[[run]]", "has no version"),
        ("version = 2", "has version 2"),
        ("version = 1", "has no jobs"),
        ("version = 1\n[run]", "double brackets"),
        ("version = 1\n[[costs]]", "unknown key `costs`"),
        ("version = 1\n[[run]]", "job run 1: it needs the settings: protocol"),
        (RUN + "dims = 4", "job run 1: there is no setting `dims`. Did you mean `dim`?"),
        (RUN + "dim = [4, 0]", "job run 1: `dim`: '0' is not a whole number"),
        (RUN + "dim = []", "`dim` is an empty list"),
        (RUN + "dim = true", "`dim` takes a number or text"),
        (RUN + "dim = {a = 1}", "`dim` takes a number"),
        (RUN + "max-ram = 1\nmax_ram = 2", "given twice"),
        (RUN + 'json = "x"', "`json` is not for a job"),
        (RUN + f"dim = {[1] * 400}\nseed = {[1] * 400}", "past 100,000 jobs"),
        (RUN + "dim = [4, 5000]", "Job run 1.2, `dim` = 5000"),
        (RUN + 'scheme = ["bfv", "rsa"]', "`scheme` = 'rsa': pretrained does not run on"),
        (RUN + "iterations = 2", "Job run 1.1, `iterations` = 2"),
        (RUN + 'user = "nobody"', "`user` = 'nobody': The dataset has no user"),
        (RUN.replace("tiny", "absent.csv"), "`dataset` = 'absent.csv': There is no dataset"),
        (ACCURACY + "grid = 1", "`grid` takes true or false"),
        (ACCURACY + "eta = nan", "`eta` = nan"),
        (ACCURACY + "lambda = -1", "`lambda` = -1"),
        (ACCURACY + 'models = "x"', "There is no model 'x'"),
        (SECURITY + "trials = 0\nqueries = 0", "nothing to run"),
        (SECURITY + 'scale = "1,5"', "needs a `dataset`"),
    ],
)
def test_a_bad_spec_is_refused_before_any_work(text, said, tmp_path, capsys, monkeypatch):
    monkeypatch.delattr(study, "study")
    (tmp_path / "s.toml").write_text(text)
    assert dispatch(["sweep", str(tmp_path / "s.toml")]) == 2
    assert said in capsys.readouterr().err


def test_settings_data_and_source_name_a_cached_job(read, monkeypatch):
    def paths(text, digest="a"):
        jobs = read(text)
        return cache.paths(jobs, [checks.Data("", digest, True)] * len(jobs))

    [plain] = paths(RUN)
    first, again, other = paths(RUN + "seed = [0, 0, 1]")
    assert first == plain
    others = [again, other, *paths(RUN, "b"), *paths(RUN + 'link = "lan"')]
    monkeypatch.setattr(cache.source, "digest", lambda: "edited")
    assert len({plain, *others, *paths(RUN)}) == 6
