"""Run `security` on plug-ins whose truths are known, and score its verdicts.

    python -m tests.gallery.suite                 # all of them
    python -m tests.gallery.suite NAME ...        # some plug-ins, or sets by their folders

A private plug-in meets the default run. A leaky one meets 4 trials, and the default run only if a
true leak is not yet found.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path

from harness.studies.security.defaults import TRIALS

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SECRETS = ("ratings", "model")
LIBRARIES = ("phe", "seal", None)
FEW_TRIALS = 4
_NOT_SETS = ("attacks", "bases")


@dataclass(frozen=True)
class Entry:
    name: str
    set: str
    description: str
    library: str | None
    truths: dict
    spec: str
    """What `--protocol` takes."""

    @property
    def leaks(self):
        return [secret for secret in SECRETS if self.truths[secret] == "leak"]


@dataclass(frozen=True)
class Outcome:
    trials: int
    verdicts: dict = field(default_factory=dict)
    failed: list = field(default_factory=list)
    """The audits and games that failed."""
    reasons: dict = field(default_factory=dict)
    crash: str = ""


def entries(home=HERE):
    """Every class that states a `truth`, in the file that defines it."""
    found = {}
    for file in sorted(home.glob("*/*.py")):
        if file.parent.name in _NOT_SETS or file.name.startswith("test_"):
            continue
        if str(file.parent) not in sys.path:  # A plug-in may import the modules beside it.
            sys.path.append(str(file.parent))
        for name, each in runpy.run_path(str(file), run_name="gallery_file").items():
            if (
                isinstance(each, type)
                and each.__module__ == "gallery_file"
                and "truth" in vars(each)
            ):
                entry = _entry(each, file.parent.name, f"{file}:{name}")
                if found.setdefault(entry.name, entry) is not entry:
                    raise ValueError(f"{entry.spec} has the name of {found[entry.name].spec}")
    return list(found.values())


def _entry(plugin, folder, spec):
    truths = plugin.truth if isinstance(plugin.truth, dict) else {}
    if set(truths) != set(SECRETS) or not set(truths.values()) <= {"private", "leak"}:
        raise ValueError(f"{spec} needs a `truth` of 'private' or 'leak' for each of {SECRETS}")
    if getattr(plugin, "library", "") not in LIBRARIES:
        raise ValueError(f"{spec} needs a `library`, one of {LIBRARIES}")
    if not plugin.__doc__:
        raise ValueError(f"{spec} needs a docstring, whose first line describes it")
    description = plugin.__doc__.strip().splitlines()[0]
    return Entry(plugin.name, folder, description, plugin.library, truths, spec)


def security(entry, trials=None):
    """The default run, or one of so many trials and no controls."""
    flags = "--queries 0 --workers 1 --json -"
    if trials is not None:
        flags += f" --trials {trials} --control-trials 0"
    done = subprocess.run(
        [sys.executable, "-m", "harness", "security", "--protocol", entry.spec, *flags.split()],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    trials = TRIALS if trials is None else trials
    if done.returncode not in (0, 1) or not done.stdout:
        return Outcome(trials, crash=f"exit {done.returncode}: {done.stderr[-2000:]}")
    record = json.loads(done.stdout)
    failed = [each["name"] for each in record["audits"] if each["verdict"] == "fail"]
    failed += [
        each["name"] for each in record["experiments"] if each["leak"] and not each["control"]
    ]
    verdicts, reasons = (
        {each["secret"]: each[key] for each in record["privacy"]} for key in ("verdict", "reasons")
    )
    return Outcome(trials, verdicts, failed, reasons)


def try_out(entry, run=security):
    if entry.leaks:
        outcome = run(entry, FEW_TRIALS)
        found = all(outcome.verdicts.get(secret) == "leak" for secret in entry.leaks)
        # A longer run must not erase a crash or a false verdict.
        if found or set(faults(entry, outcome).values()) - {"missed"}:
            return outcome
    return run(entry)


def faults(entry, outcome):
    """Each secret whose verdict breaks a rule, and how."""
    found = {}
    for secret, truth in entry.truths.items():
        match truth, outcome.verdicts.get(secret):
            case _, None:
                found[secret] = "crashed"
            case "private", "leak":
                found[secret] = "accused"
            case "leak", "no leak found":
                found[secret] = "cleared"
            case "leak", "not established" if entry.library:
                found[secret] = "missed"
    return found


def summary(rows):
    def verdicts(truth):
        return [r["verdicts"].get(s) for r in rows for s in SECRETS if r["truths"][s] == truth]

    leaks, private = verdicts("leak"), verdicts("private")
    return (
        f"{sum(not row['faults'] for row in rows)} of {len(rows)} plug-ins without a fault\n"
        f"  {leaks.count('leak')} of {len(leaks)} leaks found, and "
        f"{leaks.count('no leak found')} called 'no leak found'\n"
        f"  {private.count('no leak found')} of {len(private)} private secrets reached "
        f"'no leak found', and {private.count('leak')} accused"
    )


def _show(entry, outcome, wrong):
    print(f"{'WRONG' if wrong else 'ok':5} {entry.name} ({outcome.trials} trials)")
    for secret, verdict in outcome.verdicts.items():
        fault = f" ({wrong[secret].upper()})" if secret in wrong else ""
        print(f"      {secret}: truth {entry.truths[secret]}, verdict {verdict}{fault}")
    if outcome.crash or outcome.failed:
        print(f"      {outcome.crash or 'failed: ' + ', '.join(outcome.failed)}")
    sys.stdout.flush()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="plug-ins at once")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the verdicts here")
    options = parser.parse_args()
    if options.jobs < 1:
        parser.error("--jobs must be 1 or more")
    if options.json and (options.json.is_dir() or not options.json.parent.is_dir()):
        parser.error(f"cannot write {options.json}")
    try:
        every = entries()
    except ValueError as error:
        parser.error(str(error))
    if unknown := set(options.names) - {name for e in every for name in (e.name, e.set)}:
        parser.error(f"no such plug-in or set: {', '.join(sorted(unknown))}")
    chosen = [e for e in every if not options.names or {e.name, e.set} & set(options.names)]
    rows = []
    with ThreadPoolExecutor(options.jobs) as threads:
        for entry, outcome in zip(chosen, threads.map(try_out, chosen), strict=True):
            _show(entry, outcome, wrong := faults(entry, outcome))
            about = {key: value for key, value in asdict(entry).items() if key != "spec"}
            rows.append(about | asdict(outcome) | {"faults": wrong})
    if options.json:
        draft = options.json.with_name(f"{options.json.name}.part")
        draft.write_text(json.dumps({"schema": 1, "plugins": rows}, indent=1) + "\n")
        draft.replace(options.json)
    for name in dict.fromkeys(row["set"] for row in rows):
        print(f"{name}: {summary([row for row in rows if row['set'] == name])}")
    return int(any(row["faults"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
