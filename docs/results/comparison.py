"""Follow the guide to comparing protocols, and take the README's picture of its page.

    python -m docs.results.comparison

It needs Chromium on the path, and a quiet machine.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from string import Template

from harness.cli import Exit, dispatch

HERE = Path(__file__).resolve().parent
GUIDE = HERE.parent / "guide/comparing.md"
_WINDOW = "1256,1236"
_CHROMIUM = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


def follow(guide: str, folder: Path) -> Iterator[int]:
    """Run each command of the guide in `folder`, and give its exit code."""
    skipped = shutil.ignore_patterns("node_modules", "paillier")
    shutil.copytree(HERE.parents[1] / "examples", folder / "examples", ignore=skipped)
    variables: dict[str, str] = {}
    script = "".join(re.findall(r"(?ms)^```sh\n(.*?)^```", guide)).replace("\\\n", "")
    for line in script.splitlines():
        if assignment := re.fullmatch(r"(\w+)=(\S+)", line):
            variables[assignment[1]] = assignment[2]
            continue
        words = shlex.split(Template(line).substitute(variables))
        with chdir(folder):
            code = dispatch(words[1:]) if words[0] == "cryptorec" else subprocess.call(words)
        yield code


def photograph(chromium: str, page: Path) -> None:
    flags = [*_CHROMIUM.split(), f"--user-data-dir={page.parent / 'profile'}"]
    # Chromium does not start as root with its sandbox on.
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    flags += [f"--window-size={_WINDOW}", f"--screenshot={HERE / 'comparison.png'}"]
    subprocess.run([chromium, *flags, page.as_uri()], check=True, stderr=subprocess.DEVNULL)


def main() -> None:
    if not (chromium := shutil.which("chromium")):
        sys.exit("The picture needs chromium on the path.")
    with tempfile.TemporaryDirectory() as folder:
        for code in follow(GUIDE.read_text(), Path(folder)):
            if code > Exit.CHECK_FAILED:
                sys.exit(code)
        photograph(chromium, Path(folder, "report.html"))


if __name__ == "__main__":
    main()
