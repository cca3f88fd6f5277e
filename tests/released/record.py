"""Write the fixtures again, with the released commit: `python -m tests.released.record`.

Do it only to pin more. A test that fails here means that a released promise was broken.
"""

import json
import os
import re
import shutil
import socket
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest import mock

from tests.released import frames, surface, transcripts
from tests.released.programs import (
    COMMIT,
    FIXTURES,
    KINDS,
    SERVE_ALL,
    cryptorec,
    serving,
    unpack_release,
)

ITEMS = range(1, 9)
COMMANDS = "run costs accuracy security claims sweep train serve query keys"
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
    (FIXTURES / name).write_text(json.dumps(value, indent=1) + "\n")


def write_inputs():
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
    for kind in KINDS:
        dim = "" if kind == "item-knn" else "--dim 2"
        succeed(f"train ratings.csv --titles titles.csv --model {kind} {dim} --out {kind}.npz")
    for party in ("server", "client"):
        succeed(f"keys test-{party}")
        for path in Path().glob(f"test-{party}.*"):
            path.write_text(f"{path.read_text().rstrip()} TEST KEY: published, so never use it\n")
    succeed(f"{transcripts.COSTS} --update --no-speedups --baseline baseline.json")


def check_every_flag_is_used():
    for command in (*COMMANDS.split(), "data list", "data fetch", "data describe"):
        usage = succeed(f"{command} --help").split("\n\n")[0]
        wanted = set(re.findall(r"--[a-z-]+", usage))
        for flag, choices in re.findall(r"(--[a-z-]+)\s+\{(.*?)\}", usage):
            wanted |= {f"{flag} {choice}" for choice in choices.split(",")}
        lines = [t.line for t in transcripts.TRANSCRIPTS.values() if t.line.startswith(command)]
        unused = {flag for flag in wanted if f" {flag} " not in " ".join([*lines, ""])}
        assert not unused, f"No transcript of {command} uses {unused}."


def write_records(release, server, scratch):
    def keep(name, record):
        text = json.dumps(record).replace(str(scratch), "/folder")
        text = text.replace(json.dumps(socket.gethostname()), '"host"')
        (FIXTURES / f"records/{name}.json").write_text(text + "\n")

    (FIXTURES / "records").mkdir()
    for name, transcript in transcripts.TRANSCRIPTS.items():
        if record := transcripts.play(transcript, scratch / name, server):
            keep(name, record)
    keep("serve", transcripts.play_serve(release, scratch / "serve"))
    with transcripts.workplace(scratch / "baseline"):
        keep("costs-baseline", json.loads(succeed(transcripts.CHECK_BASELINE)))


def wire_of(server):
    """Relay one query for each offer. Only Paillier's are small enough to keep whole."""
    from parties.client import Client

    menu = frames.exchange(server, frames.frame(frames.BROWSE))
    offers, results, query = {}, [], Client.query

    def noted(client, row):
        results.append(query(client, row))
        return results[-1]

    for listing in frames.fields(menu, frames.MENU)["offers"]:
        name = "{kind}/{protocol}/{scheme}".format(**listing)
        with (
            frames.answering(lambda request: frames.exchange(server, request)) as (relay, heard),
            mock.patch.object(Client, "query", noted),
        ):
            scores = surface.scores(relay, name)
        (describe, description), (ask, answer) = heard[frames.DESCRIBE], heard[frames.ASK]
        offers[name] = {
            "describe": frames.stored(describe),
            "description": frames.stored(description),
            "ask_outline": frames.outline(ask, frames.ASK),
            "answer_outline": frames.outline(answer, frames.ANSWER),
            "scores": scores,
        }
        if listing["scheme"] == "paillier":
            key = results[-1].half.private_key
            offers[name] |= {
                "ask": frames.stored(ask),
                "answer": frames.stored(answer),
                "test_primes": [hex(key.p), hex(key.q)],
            }
    return {
        "browse": frames.stored(heard[frames.BROWSE][0]),
        "menu": frames.stored(menu),
        "offers": offers,
    }


def main():
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary).resolve()
        release = unpack_release(scratch / COMMIT)
        sys.path.insert(0, str(release))
        os.environ.pop("CRYPTOREC_DATA_DIR", None)
        os.environ |= {"CRYPTOREC_CACHE_DIR": str(scratch / "cache"), "OPENBLAS_NUM_THREADS": "1"}
        import harness

        assert Path(harness.__file__).is_relative_to(release)
        check_every_flag_is_used()
        shutil.rmtree(FIXTURES, ignore_errors=True)
        FIXTURES.mkdir()
        with chdir(FIXTURES):
            write_inputs()
        write("signatures.json", surface.signatures())
        write(
            "models.json", {kind: surface.model_facts(FIXTURES / f"{kind}.npz") for kind in KINDS}
        )
        with serving(release, *SERVE_ALL) as server:
            write("wire.json", wire_of(server))
            write_records(release, server, scratch)


if __name__ == "__main__":
    main()
