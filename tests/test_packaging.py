"""The wheel outside the checkout, and start.py's set-up."""

import json
import os
import site
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import start
from harness import source

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The `bin` folder of an environment that has the wheel and borrows only our libraries."""
    folder = tmp_path_factory.mktemp("installed")
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    pip = (sys.executable, "-m", "pip", "--python", folder / "venv/bin/python")
    call(*pip, "install", "--no-deps", "--no-index", "--no-compile", *folder.glob("*.whl"))
    # Folders named in a .pth file are not searched for more, so the checkout stays out of reach.
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    return folder / "venv/bin"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "decoy"),
    [(["python", "-m", "harness"], "data/__init__.py"), (["cryptorec"], "data.py")],
)
def test_the_wheel_runs_in_a_folder_with_its_own_data(program, decoy, installed, tmp_path):
    for name in (decoy, "sim.py", "reports.py", "parties.py", "protocols.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("raise SystemExit('a decoy was imported')")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": ""}}
    home = call(installed / "python", "-c", "import harness; print(harness.__file__)", **options)
    assert Path(home).is_relative_to(installed.parent)

    run = ["run", "--protocol", "pretrained", "--dataset", "tiny", "--dim", "4", "--json", "-"]
    assert json.loads(call(installed / program[0], *program[1:], *run, **options))["exact"]


class Tools:
    """Stands in for venv and pip, and notes which were called."""

    def __init__(self):
        self.calls, self.failing = [], None

    def __call__(self, *command):
        self.calls.append(tool := command[command.index("-m") + 1])
        assert tool == "venv" or command[command.index("--constraint") + 1] == start.TESTED
        if tool == "venv":
            start.PYTHON.parent.mkdir(exist_ok=True)
            start.PYTHON.touch()
        return tool != self.failing


@pytest.fixture
def tools(monkeypatch, tmp_path):
    for name in ("VENV", "PYTHON", "OURS", "UNFINISHED", "TESTED", "ROOT"):
        monkeypatch.setattr(start, name, tmp_path / getattr(start, name).relative_to(start.ROOT))
    (tmp_path / "pyproject.toml").write_text("one")
    start.TESTED.write_text("one")
    monkeypatch.setattr(start, "succeeds", fake := Tools())
    monkeypatch.setattr(start, "is_needed_python", lambda program: program == start.PYTHON)
    return fake


def test_start_installs_again_only_when_the_project_changes(tools, tmp_path):
    for _ in range(2):
        assert start.prepare(["data", "list"])[-3:] == ["harness", "data", "list"]
    assert tools.calls == ["venv", "pip"]
    (tmp_path / "pyproject.toml").write_text("two")
    start.prepare(["data", "list"])
    assert tools.calls == ["venv", "pip", "pip"]
    start.TESTED.write_text("two")
    start.prepare(["data", "list"])
    assert tools.calls == ["venv", "pip", "pip", "pip"]
    assert "tox" in start.prepare(["test"])


def test_all_that_start_installs_has_a_tested_version_in_its_range():
    lines = [line for line in start.TESTED.read_text().splitlines() if not line.startswith("#")]
    tested = {canonicalize_name(name): at for name, at in (line.split("==") for line in lines)}
    assert len(tested) == len(lines)
    project = PROJECT["project"]
    wanted = ["tox", *PROJECT["build-system"]["requires"], *project["dependencies"]]
    for extra in project["optional-dependencies"].keys() - {"fuzz", "sample"}:
        wanted += project["optional-dependencies"][extra]
    for each in map(Requirement, wanted):
        assert tested[canonicalize_name(each.name)] in each.specifier, each


def test_the_digest_follows_every_packaged_module_and_nothing_else(tmp_path):
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]

    def digest_with(name, text, home=tmp_path):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
        return source.digest(home)

    seen = [digest_with(f"{name}/inner/a.py", text) for name in packages for text in "12"]
    assert len(set(seen)) == len(seen)
    assert seen[0] == digest_with(f"{packages[0]}/inner/a.py", "1", tmp_path / "elsewhere")
    for other in "sim/a.pyc", "sim/.#a.py", "sim/.ipynb_checkpoints/a.py", "tests/a.py":
        assert digest_with(other, "3") == seen[-1]


def test_start_installs_opendp_once_and_only_for_private_training(tools):
    start.prepare(["train", "tiny"])
    assert tools.calls == ["venv", "pip"]
    for words in ["--epsilon=4"], ["--epsilon", "4"]:
        start.prepare(["train", "tiny", *words])
        assert tools.calls == ["venv", "pip", "pip"]


def test_start_needs_opendp_to_attack_only_a_private_file(tmp_path):
    for name in "A", "epsilon":
        with zipfile.ZipFile(path := tmp_path / "m.npz", "w") as archive:
            archive.writestr(f"{name}.npy", "")
        assert start.needs_opendp([f"--model={path}", "--members", "r"]) == (name == "epsilon")
    assert not start.needs_opendp(["--model", "absent", "--members", "r"])


@pytest.mark.parametrize("failing", ["venv", "pip"])
def test_start_recovers_from_an_unfinished_set_up(failing, tools):
    tools.failing = failing
    with pytest.raises(start.SetUpError):
        start.prepare([])
    (debris := start.VENV / "half-installed").touch()
    tools.calls, tools.failing = [], None
    start.prepare([])
    assert tools.calls == ["venv", "pip"]
    assert not debris.exists()


def test_start_finds_the_python_that_it_needs_beside_a_newer_one(monkeypatch, tmp_path):
    monkeypatch.setattr(start, "sys", SimpleNamespace(version_info=(3, 15, 0)))
    monkeypatch.setenv("PATH", str(tmp_path))
    assert start.base_python() == ""
    (other := tmp_path / "python3.14").symlink_to("/bin/false")
    assert start.base_python() == ""
    other.unlink()
    other.symlink_to(sys.executable)
    assert start.base_python() == str(other)


def test_start_never_deletes_an_environment_it_did_not_make(tools):
    start.VENV.mkdir()
    (mine := start.VENV / "mine").touch()
    start.UNFINISHED.touch()
    start.prepare([])
    assert mine.exists()


@pytest.mark.parametrize(
    ("python", "system", "machine", "macos", "text"),
    [
        ((3, 13, 9), "Linux", "x86_64", "", "needs Python 3.14"),
        ((3, 15, 0), "Linux", "x86_64", "", "needs Python 3.14"),
        ((3, 14, 0), "Darwin", "x86_64", "15.1", "Apple silicon"),
        ((3, 14, 0), "Darwin", "arm64", "13.6", "14 or later"),
        ((3, 14, 0), "Windows", "AMD64", "", "WSL"),
        ((3, 14, 2), "Darwin", "arm64", "14.0", None),
    ],
)
def test_start_names_the_platforms_before_pip_runs(
    python, system, machine, macos, text, tools, monkeypatch, capsys
):
    faked = SimpleNamespace(version_info=python, stderr=sys.stderr, executable=sys.executable)
    monkeypatch.setattr(start, "sys", faked)
    monkeypatch.setattr(start.platform, "system", lambda: system)
    monkeypatch.setattr(start.platform, "machine", lambda: machine)
    monkeypatch.setattr(start.platform, "mac_ver", lambda: (macos, (), machine))
    if text is None:
        assert not start.unsupported()
    else:
        assert start.main() == 2 and text in capsys.readouterr().err and not tools.calls


def test_quick_takes_the_tests_that_are_not_slow(tools):
    assert start.prepare(["test", "--quick", "--", "-x"])[-4:] == ["-e", "quick", "--", "-x"]
