"""Put each bug of bugs/*.toml into a copy of the source, and see whether `security` fails.

    python -m tests.mutants.suite                 # all of them
    python -m tests.mutants.suite NAME ...        # some mutants, or files of bugs/ by their stems

A mutant meets runs of 2 and 4 trials, and only if it survives those, the default 36. It skips the
shorter runs that it survived when the results were last recorded. One that only breaks the query
has not shown its bug, and counts as crashed unless it says `breaks_query = true`.
"""

# A mutant is written as:
#
#     [[mutant]]
#     name = "short-pad"
#     bug = "The pad's range is 1% short."
#     flags = "--protocol pretrained --scheme bfv"
#     [[mutant.edit]]
#     file = "protocols/he/bfv/sanitise.py"
#     old = '_uniform_below(ring.t, ring.degree)'
#     new = '_uniform_below(ring.t * 99 // 100, ring.degree)'

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("data", "harness", "parties", "protocols", "reports", "sim")
TRIALS = (2, 4, 36)
RECORD = ROOT / "docs/results/records/mutants.json"


@dataclass(frozen=True)
class Mutant:
    name: str
    bug: str
    flags: str
    """Those of `security` that choose the protocol."""
    edits: list
    source: str
    breaks_query: bool = False

    def edited(self):
        """The new text of each file. An edit replaces `old`, which must occur once, with `new`."""
        texts = {}
        for edit in self.edits:
            file = edit["file"]
            assert file.startswith(("protocols/", "parties/", "harness/service/")), (
                f"{self.name} edits {file}"
            )
            text = texts.get(file) or (ROOT / file).read_text()
            count = text.count(edit["old"])
            assert count == 1, f"{self.name}: {edit['old']!r} occurs {count} times in {file}"
            texts[file] = text.replace(edit["old"], edit["new"])
        return texts


@dataclass(frozen=True)
class Fate:
    trials: int
    failed: list
    """The audits and games that failed."""
    first: str
    crash: str = ""

    @property
    def caught(self):
        return bool(self.failed)


def mutants():
    return [
        Mutant(edits=each.pop("edit"), source=path.stem, **each)
        for path in sorted((Path(__file__).parent / "bugs").glob("*.toml"))
        for each in tomllib.loads(path.read_text())["mutant"]
    ]


def try_out(mutant, trials=TRIALS, workers=1):
    with tempfile.TemporaryDirectory(prefix="mutant-") as folder:
        for package in PACKAGES:
            # With the compiled code, whose cache goes by each file's time and size.
            shutil.copytree(ROOT / package, Path(folder, package))
        for file, text in mutant.edited().items():
            Path(folder, file).write_text(text)
        for count in trials:
            fate = _security(folder, f"{mutant.flags} --workers {workers}", count)
            if fate.caught or fate.crash:
                break
    if fate.failed == ["completion"] and not mutant.breaks_query:
        return Fate(fate.trials, [], "", f"it only broke the query: {fate.first}")
    return fate


def _security(folder, flags, trials):
    flags += f" --trials {trials} --control-trials 0 --queries 0 --json -"
    done = subprocess.run(
        [sys.executable, "-m", "harness", "security", *flags.split()],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": folder},
        capture_output=True,
        text=True,
    )
    if done.returncode not in (0, 1) or not done.stdout:
        return Fate(trials, [], "", f"exit {done.returncode}: {done.stderr[-2000:]}")
    record = json.loads(done.stdout)
    audits = [each for each in record["audits"] if each["verdict"] == "fail"]
    failed = [each["name"] for each in audits]
    failed += [each["name"] for each in record["experiments"] if each["leak"]]
    if done.returncode and not failed:
        failed = ["flooding"]
    first = (
        ": ".join(audits[0]["findings"][0][key] for key in ("message", "seen")) if audits else ""
    )
    return Fate(trials, failed if done.returncode else [], first)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--jobs", type=int, default=1, help="mutants at once")
    parser.add_argument("--quick", action="store_true", help="leave out the run of 36 trials")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write each fate here")
    options = parser.parse_args()
    every = mutants()
    if unknown := set(options.names) - {name for m in every for name in (m.name, m.source)}:
        parser.error(f"no such mutant or file: {', '.join(sorted(unknown))}")
    chosen = [m for m in every if not options.names or {m.name, m.source} & set(options.names)]
    trials, scores = TRIALS[:-1] if options.quick else TRIALS, {}
    needed = {each["name"]: each["trials"] for each in json.loads(RECORD.read_text())["mutants"]}

    def from_last(mutant):
        return [count for count in trials if count >= needed.get(mutant.name, 0)] or trials[-1:]

    record = []
    with ThreadPoolExecutor(options.jobs) as threads:
        fates = threads.map(lambda mutant: try_out(mutant, from_last(mutant)), chosen)
        for mutant, fate in zip(chosen, fates, strict=True):
            word = "CRASHED" if fate.crash else "caught" if fate.caught else "SURVIVED"
            print(f"{word:8} {mutant.name} ({fate.trials} trials): {', '.join(fate.failed)}")
            print(f"         {fate.crash or fate.first or mutant.bug}", flush=True)
            about = {"name": mutant.name, "bug": mutant.bug, "source": mutant.source}
            record.append(about | {"caught": fate.caught, **asdict(fate)})
            scores.setdefault(mutant.source, []).append(fate.caught)
    if options.json:
        options.json.write_text(json.dumps({"schema": 1, "mutants": record}, indent=1) + "\n")
    for source, caught in scores.items():
        print(f"{source}: {sum(caught)} of {len(caught)} caught")
    return int(not all(map(all, scores.values())))


if __name__ == "__main__":
    sys.exit(main())
