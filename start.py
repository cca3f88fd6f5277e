"""Set up `.venv` and run a command, with nothing installed but Python.

    python3 start.py run --protocol retrain-once --dataset yahoo
    python3 start.py test [--quick] [-- pytest arguments]

The syntax here stays old enough for an old Python to find Python 3.14, or to ask for it.
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

NEEDED_PYTHON, OLDEST_MACOS = (3, 14), 14
"""Where TenSEAL has wheels. Elsewhere pip would spend minutes failing to build SEAL."""
ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin/python"
OURS = VENV / "made-by-start"
"""Only an environment with this mark is ever deleted."""
UNFINISHED = VENV / "set-up-unfinished"
TESTED = ROOT / "constraints.txt"
"""The versions to install, so that no new release of a library can break the first command."""


class SetUpError(Exception):
    """The message names the cause and the remedy."""


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def succeeds(*command: object) -> bool:
    # This pins the build tools too. An older pip ignores the variable, but would refuse the flag.
    env = {**os.environ, "PIP_BUILD_CONSTRAINT": TESTED.as_uri()}
    words = [str(word) for word in command]
    # Standard output is kept for the command itself, which may be writing JSON there.
    return subprocess.call(words, stdout=sys.stderr, cwd=ROOT, env=env) == 0


def is_needed_python(program: object) -> bool:
    check = f"import sys; sys.exit(sys.version_info[:2] != {NEEDED_PYTHON})"
    with suppress(OSError):
        # In this folder, a version manager reads .python-version.
        done = subprocess.run([str(program), "-I", "-c", check], cwd=ROOT, capture_output=True)
        return done.returncode == 0
    return False


def base_python() -> str:
    """This Python if it will do, or else one on the path that does, or nothing."""
    if sys.version_info[:2] == NEEDED_PYTHON:
        return sys.executable
    other = shutil.which("python{}.{}".format(*NEEDED_PYTHON))
    return other if other and is_needed_python(other) else ""


def make_environment() -> None:
    if OURS.exists() and (UNFINISHED.exists() or not is_needed_python(PYTHON)):
        say("The last set-up did not finish, or its Python is gone or too old. Starting again.")
        shutil.rmtree(VENV)
    if not VENV.exists():
        VENV.mkdir()
        OURS.touch()
    UNFINISHED.touch()
    if not PYTHON.exists():
        say(f"Making a virtual environment in {VENV}")
        if not succeeds(base_python(), "-m", "venv", VENV):
            raise SetUpError(
                "Python could not make a virtual environment. "
                "On Debian or Ubuntu, install the python3-venv package and try again."
            )


def install(name: str, *requirements: str) -> None:
    """Install, unless that was last done for these very requirements in this very folder."""
    stamp = VENV / f"installed-{name}"
    wanted = (ROOT / "pyproject.toml").read_bytes() + TESTED.read_bytes()
    state = hashlib.sha256(wanted + os.fsencode(ROOT)).hexdigest()
    whole = PYTHON.exists() and not UNFINISHED.exists()
    if whole and stamp.exists() and stamp.read_text() == state:
        return
    make_environment()
    say(f"Installing {name} and what it needs. Later runs skip this.")
    pip = (PYTHON, "-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    # pip compiles every module. Python, if it may, compiles just the few that get imported.
    compiling = "--compile" if sys.dont_write_bytecode else "--no-compile"
    if not succeeds(*pip, compiling, "--constraint", TESTED, *requirements):
        raise SetUpError(f"pip could not install {name}. Put right what it reports and try again.")
    stamp.write_text(state)
    UNFINISHED.unlink()


def needs_opendp(arguments: "list[str]") -> bool:
    """OpenDP takes 265 MB, so only private training and the attack on a private file get it."""
    words = [part for word in arguments for part in word.split("=", 1)]
    if "--members" in words and "--model" in words[:-1]:
        model = os.path.expanduser(words[words.index("--model") + 1])
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(model) as archive:
            return "epsilon.npy" in archive.namelist()
    return "--epsilon" in words


def prepare(arguments: "list[str]") -> "list[str]":
    """Install what these arguments need, and give the command that carries them out."""
    if arguments[:1] == ["test"]:
        install("tox", "tox>=4.71")
        words = [word for word in arguments[1:] if word != "--quick"]
        chosen = ["-e", "quick"] if "--quick" in arguments else []
        return [str(PYTHON), "-P", "-m", "tox", "-c", str(ROOT / "tox.ini"), *chosen, *words]
    install("cryptorec", "--editable", str(ROOT))
    if needs_opendp(arguments):
        install("opendp", "--editable", f"{ROOT}[private]")
    return [str(PYTHON), "-P", "-m", "harness", *(arguments or ["--help"])]


def unsupported() -> str:
    """Why this machine cannot run CryptoRec, or nothing if it can."""
    if not base_python():
        return (
            f"CryptoRec needs Python 3.14, and this is {platform.python_version()}. TenSEAL has no "
            "build for a later one. Install python3.14 beside it, and run start.py again."
        )
    if platform.system() == "Darwin":
        release, machine = platform.mac_ver()[0], platform.machine()
        if machine != "arm64" or int(release.split(".")[0] or 0) < OLDEST_MACOS:
            return (
                f"On macOS, CryptoRec needs {OLDEST_MACOS} or later and Python for Apple silicon. "
                f"This is macOS {release} on {machine}. Use a Linux container or machine."
            )
    if platform.system() == "Windows":
        return "CryptoRec does not run on Windows itself. Use WSL."
    return ""


def main() -> int:
    if cause := unsupported():
        say(cause)
        return 2
    try:
        command = prepare(sys.argv[1:])
        os.execv(command[0], command)
    except (SetUpError, OSError) as error:
        say(f"Set-up failed: {error}")
        return 2
    except KeyboardInterrupt:
        say("Interrupted. Run the same command to try again.")
        return 130


if __name__ == "__main__":
    sys.exit(main())
