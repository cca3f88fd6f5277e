"""Write a release's fixtures with its own code: `python -m tests.released.record COMMIT`.

Do it for a new release, or to pin more. A test that fails means that a promise was broken.
"""

import json
import os
import re
import shutil
import socket
import sys
import tempfile
from contextlib import ExitStack, chdir
from functools import cache
from pathlib import Path
from unittest import mock

from tests.released import frames, surface, transcripts
from tests.released.programs import cryptorec, serving, unpack
from tests.released.releases import RELEASES

ITEMS = range(1, 9)
SPEC = """\
version = 1

[[run]]
protocol = "pretrained"
dataset = "ratings.csv"
scale = [[1, 5]]
output_noise = 0.1
dim = 2

[[accuracy]]
dataset = "tiny"
models = [["cryptorec", "bias-only"]]
dim = 2
eta = [2e-4, 4e-4]
lambda = 2e-5
grid = false
repeats = 1

[[security]]
protocol = "pretrained"
scheme = "paillier"
trials = 1
control-trials = 0
queries = 16
"""


def succeed(line):
    done = cryptorec(line)
    assert done.code == 0, done.err
    return done.out


def write(name, value):
    Path(name).write_text(json.dumps(value, indent=1) + "\n")


def write_inputs(release):
    """Made-up ratings, and each stored format."""
    rows = [
        f"u{user},{item},{1 + (user % 3 * item + item // 3 + user // 7) % 5}\n"
        for user in range(30)
        for item in ITEMS
        if (user + item) % 4
    ]
    Path("ratings.csv").write_text("user,item,rating\n" + "".join(rows))
    Path("titles.csv").write_text(
        "item,title\n" + "".join(f"{i},Made-up film {i}\n" for i in ITEMS)
    )
    Path("mine.csv").write_text("item,rating\n1,5\n3,2\n6,4\n99,3\n")
    Path("sweep.toml").write_text(SPEC)
    if any(line.startswith("import") for line in release.models.values()):
        Path("ids.txt").write_text("".join(f"{i}\n" for i in ITEMS))
        Path("biases.txt").write_text("".join(f"{(i % 3 - 1) / 4}\n" for i in ITEMS))
        for name, width in ("factors.txt", 2), ("matrix.txt", len(ITEMS)):
            cells = [[str((i * (j + 2) + j) % 9 / 8 - 0.45) for j in range(width)] for i in ITEMS]
            Path(name).write_text("".join(" ".join(row) + "\n" for row in cells))
    for kind, line in release.models.items():
        succeed(f"{line} --out {kind}.npz")
    for party in ("server", "client"):
        succeed(f"keys test-{party}")
        for path in Path().glob(f"test-{party}.*"):
            path.write_text(f"{path.read_text().rstrip()} TEST KEY: published, so never use it\n")
    succeed(f"{transcripts.COSTS} --update --no-speedups --baseline baseline.json")


def check_every_flag_is_used(releases):
    known = [each.line for release, each in transcripts.NAMED.values() if release in releases]
    for command in (command for release in releases for command in release.commands):
        usage = succeed(f"{command} --help").split("\n\n")[0]
        wanted = set(re.findall(r"--[a-z-]+", usage))
        for flag, choices in re.findall(r"(--[a-z-]+)\s+\{(.*?)\}", usage):
            wanted |= {f"{flag} {choice}" for choice in choices.split(",")}
        lines = [line for line in known if line.startswith(command)]
        unused = {flag for flag in wanted if f" {flag} " not in " ".join([*lines, ""])}
        assert not unused, f"No transcript of {command} uses {unused}."


def write_records(releases, tree, server_of, scratch):
    release = releases[-1]

    def keep(name, record):
        text = json.dumps(record).replace(str(scratch), "/folder")
        text = text.replace(json.dumps(socket.gethostname()), '"host"')
        text = text.replace(str(Path(__file__).parent), "/tests")
        Path(f"records/{name}.json").write_text(text + "\n")

    Path("records").mkdir()
    for name, (since, _) in transcripts.NAMED.items():
        if since in releases and (record := transcripts.play(name, scratch / name, server_of)):
            keep(name, record)
    keep("serve", transcripts.play_serve(release, tree, scratch / "serve"))
    with transcripts.workplace(release, scratch / "baseline"):
        baseline = json.loads(succeed(transcripts.CHECK_BASELINE))
    keep("costs-baseline", baseline)


def write_ledger(release, tree, folder):
    for done in transcripts.play_budget(release, tree, folder, transcripts.BUDGET - 1):
        assert done.code == 0, done.err
    shutil.copytree(folder / "cryptorec", "cryptorec")


def query_of(release, server, offer):
    """Relay one query. Only Paillier's and the plug-in's are small enough to keep whole."""
    from parties.client import Result

    results = []

    def noted(*fields, **named):
        results.append(Result(*fields, **named))
        return results[-1]

    with (
        frames.answering(lambda request: frames.exchange(server, request)) as (relay, heard),
        mock.patch("parties.client.Result", noted),
    ):
        found = {"scores": surface.scores(release, relay, offer)}
    messages = dict(zip(("ask", "answer"), heard[frames.ASK], strict=True))
    if frames.FOLLOW_UP in heard:
        messages["interim"] = messages["answer"]
        messages["follow_up"], messages["answer"] = heard[frames.FOLLOW_UP]
    found |= {f"{name}_outline": frames.outline(each, each[5]) for name, each in messages.items()}
    if not offer.endswith("/bfv"):
        found |= {name: frames.stored(each) for name, each in messages.items()}
    if offer.endswith("/paillier"):
        key = results[-1].half.private_key
        found["test_primes"] = [hex(key.p), hex(key.q)]
    return heard, found


def wire_of(release, server):
    menu, offers = frames.exchange(server, frames.frame(frames.BROWSE)), {}
    for listing in frames.fields(menu, frames.MENU)["offers"]:
        name = "{kind}/{protocol}/{scheme}".format(**listing)
        if name in (release.asked or [name]):
            heard, found = query_of(release, server, name)
            describe, description = heard[frames.DESCRIBE]
        else:
            choice = {key: listing[key] for key in ("protocol", "scheme", "catalogue")}
            describe, found = frames.frame(frames.DESCRIBE, choice=choice), {}
            description = frames.exchange(server, describe)
        offers[name] = {
            "describe": frames.stored(describe),
            "description": frames.stored(description),
            **found,
        }
    assert offers.keys() >= set(release.asked)
    wire = {"browse": heard[frames.BROWSE][0], "menu": menu}
    if release.has_status:
        with frames.answering(lambda request: frames.exchange(server, request)) as (relay, heard):
            succeed(f"status --server {relay} --timeout 900")
        wire["probe"], wire["health"] = heard[frames.PROBE]
    return {name: frames.stored(message) for name, message in wire.items()} | {"offers": offers}


def main(commit):
    releases = RELEASES[: [each.commit for each in RELEASES].index(commit) + 1]
    release = releases[-1]
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as stack:
        scratch = Path(temporary).resolve()
        tree = unpack(commit, scratch / commit)
        sys.path.insert(0, str(tree))
        os.environ.pop("CRYPTOREC_DATA_DIR", None)
        os.environ |= {"CRYPTOREC_CACHE_DIR": str(scratch / "cache"), "OPENBLAS_NUM_THREADS": "1"}
        import harness

        assert Path(harness.__file__).is_relative_to(tree)
        check_every_flag_is_used(releases)
        shutil.rmtree(release.fixtures, ignore_errors=True)
        release.fixtures.mkdir()
        stack.enter_context(chdir(release.fixtures))
        write_inputs(release)
        write("signatures.json", surface.signatures(tree))
        write("models.json", {kind: surface.model_facts(f"{kind}.npz") for kind in release.models})
        start = cache(lambda words: stack.enter_context(serving(tree, *words)))
        write("wire.json", wire_of(release, start(release.serve_all)))
        write_records(releases, tree, lambda each: start(each.serve_all), scratch)
        if release.has_ledger:
            write_ledger(release, tree, scratch / "ledger")


if __name__ == "__main__":
    main(*sys.argv[1:])
