"""The command lines that are pinned. Between them they use every released flag and choice."""

import json
import os
import shutil
import socket
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from tests.released.programs import FIXTURES, KINDS, cryptorec, serving

JSON = "--json out.json"
READING = "--columns user,item,rating --scale 1,5 --titles titles.csv"
TINY = "--dataset tiny --dim 2 --workers 1"
YAHOO = "--dataset yahoo --workers 1 --protocol pretrained --scheme bfv"
COSTS = f"costs {TINY} --protocol pretrained --scheme paillier"
ACCURACY = f"accuracy {TINY} --repeats 1"
QUERY = "query mine.csv --server {server} --catalogue cryptorec"


@dataclass(frozen=True)
class Transcript:
    line: str
    code: int = 0
    names: str = ""
    """A refusal must name this input, which shows that all the flags beside it were taken."""
    slow: bool = False


def refused(line):
    return Transcript(line, 2, "absent")


TRANSCRIPTS = {
    "version": Transcript("--version"),
    "help": Transcript("--help"),
    "short-help": Transcript("run -h"),
    "no-command": Transcript("", 2),
    "unknown-command": refused("absent"),
    "unknown-flag": refused("data list --absent"),
    "run": Transcript(
        f"run --protocol pretrained --scheme paillier --model cryptorec --dataset ratings.csv "
        f"{READING} --dim 2 --user u1 --seed 1 --workers 1 --max-ram 2GB --timeout 900 "
        f"--output-noise 0.1 --link 4g --top 3 {JSON}"
    ),
    "run-over-ram": Transcript(
        f"run --protocol retrain-once {TINY} --max-ram 1MB --link 50Mbit,20ms {JSON}", 1, slow=True
    ),
    "run-item-knn": Transcript(
        f"run --protocol item-knn --dataset ratings.csv --workers 1 --link lan {JSON}", slow=True
    ),
    "run-beside-the-paper": Transcript(f"run {YAHOO} --dim 2 {JSON}", slow=True),
    "run-no-file": refused("run --protocol retrain --iterations 1 --dataset absent.csv --link wan"),
    "run-no-folder": refused("run --protocol pretrained --dataset ml1m --data-dir absent"),
    "run-no-protocol": refused("run --protocol absent --dataset tiny"),
    "run-no-dataset": Transcript("run --protocol pretrained", 2),
    "run-bad-value": Transcript("run --protocol pretrained --dataset tiny --dim 0", 2),
    "security": Transcript(
        "security --workers 1 --protocol pretrained --scheme bfv --trials 1 --control-trials 0 "
        f"--queries 0 --seed 1 {JSON}",
        slow=True,
    ),
    "security-copying": Transcript(
        f"security {TINY} --protocol retrain-once --model cryptorec --trials 0 --queries 16 {JSON}"
    ),
    "security-no-file": refused(
        f"security --protocol retrain --iterations 1 --dataset absent.csv {READING} "
        "--cluster tcp://{closed}"
    ),
    "security-no-folder": refused("security --dataset ml1m --data-dir absent"),
    "costs-check": Transcript(
        f"costs --dataset tiny --dim 3 --workers 1 --protocol pretrained --scheme paillier --check "
        f"--baseline baseline.json --time-margin 25 --link wan --format markdown {JSON}",
        1,
    ),
    "costs-speedups": Transcript(f"{COSTS} --speedups --format csv {JSON}", slow=True),
    "costs-beside-the-paper": Transcript(f"costs {YAHOO} --no-speedups {JSON}", slow=True),
    "costs-no-baseline": refused(
        "costs --dataset tiny yahoo --protocol pretrained retrain --scheme bfv paillier "
        "--iterations 1 --scaling 8 --format rich --check --baseline absent.json"
    ),
    "costs-no-dataset": refused(
        "costs --dataset absent --scaling --update --no-speedups --baseline new.json"
    ),
    "costs-check-and-update": Transcript(f"{COSTS} --check --update --baseline new.json", 2),
    "claims": Transcript(
        f"claims --only ciphertext,traffic-pretrained-table,no-loss-yahoo --workers 1 {JSON}"
    ),
    "claims-no-folder": refused("claims --only ciphertext --run-accuracy --data-dir absent"),
    "claims-no-claim": refused("claims --only absent"),
    "accuracy": Transcript(
        f"{ACCURACY} --seed 1 --models cryptorec,cryptorec-retrain-full i-autorec most-popular "
        f"--format markdown {JSON}"
    ),
    "accuracy-grid": Transcript(f"{ACCURACY} --models cryptorec --grid {JSON}", slow=True),
    "accuracy-no-file": refused(
        f"accuracy --dataset absent.csv {READING} --plots plots --format rich "
        "--cluster tcp://{closed}"
    ),
    "accuracy-no-folder": refused("accuracy --dataset ml1m --data-dir absent"),
    **{
        f"train-{kind}": Transcript(
            f"train ratings.csv --out new.npz --model {kind} --seed 1 {READING} {JSON}"
            + (" --dim 2" if kind != "item-knn" else "")
        )
        for kind in KINDS
    },
    "train-no-folder": refused("train ml1m --out new.npz --data-dir absent"),
    "train-over-ratings": Transcript("train ratings.csv --out ratings.csv", 2),
    "serve-no-model": refused(
        "serve films=absent.npz --bind tcp://127.0.0.1:0 --protocol retrain --scheme bfv "
        "--iterations 1 --workers 1 --queue 2 --max-ram 2e9 --timeout 900 --output-noise 0.1 "
        f"--curve-key test-server.secret --allow test-client.pub {JSON}"
    ),
    "serve-insecure": refused("serve absent.npz --bind tcp://127.0.0.1:0 --insecure"),
    "serve-not-a-model": Transcript("serve ratings.csv --bind tcp://127.0.0.1:0", 2),
    "query": Transcript(
        f"{QUERY} --protocol pretrained --scheme paillier --top 3 --timeout 900 "
        f"--columns item,rating --scale 1,5 --format csv {JSON}"
    ),
    "query-no-file": refused(
        "query absent.csv --server {server} --catalogue cryptorec --format rich"
    ),
    "query-no-key": refused(f"{QUERY} --server-key test-server.pub --key absent.secret"),
    "query-no-catalogue": refused("query mine.csv --server {server} --catalogue absent"),
    "keys": Transcript(f"keys new {JSON}"),
    "keys-exist": Transcript("keys test-server", 2),
    "sweep": Transcript(f"sweep sweep.toml --workers 1 --fresh --format csv {JSON}", slow=True),
    "sweep-no-spec": refused("sweep absent.toml --format rich --cluster tcp://{closed}"),
    "data-list": Transcript(f"data list --data-dir . {JSON}"),
    "data-describe": Transcript(f"data describe ratings.csv {READING} --seed 1 {JSON}"),
    "data-describe-named": Transcript("data describe tiny --json -"),
    "data-describe-no-folder": refused("data describe ml1m --data-dir absent"),
    "data-fetch-kept": Transcript(f"data fetch ml100k --data-dir . {JSON}"),
    "data-fetch-no-mirror": Transcript("data fetch ml1m --data-dir .", 3),
    "data-fetch-forbidden": Transcript("data fetch netflix", 2),
}
CHECK_BASELINE = f"{COSTS} --check --baseline baseline.json --json -"


@contextmanager
def workplace(folder):
    """Work in `folder`, on copies of the fixtures. Gives a port of ours where nothing listens."""
    shutil.copytree(FIXTURES, folder, ignore=shutil.ignore_patterns("records"), dirs_exist_ok=True)
    for secret in folder.glob("*.secret"):
        secret.chmod(0o600)  # Git does not keep this mode.
    (folder / "ml-100k").mkdir()
    (folder / "ml-100k/u.data").write_text("1\t1\t5\t0\n2\t1\t3\t0\n")
    with socket.socket() as held, chdir(folder):
        held.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{held.getsockname()[1]}"
        with mock.patch.dict(os.environ, CRYPTOREC_MOVIELENS_URL=f"http://{closed}", no_proxy="*"):
            yield closed


def play(transcript, folder, server):
    """Check the exit code, and give the JSON record if there is one."""
    with workplace(folder) as closed:
        done = cryptorec(transcript.line.format(server=server, closed=closed))
    assert done.code == transcript.code, done.err
    assert transcript.names in done.err
    if transcript.code >= 2:
        return None
    if JSON in transcript.line:
        return json.loads((folder / "out.json").read_text())
    return json.loads(done.out) if "--json -" in transcript.line else None


def play_serve(tree, folder):
    """The record of a Server that answered one query, under CURVE with the stored keys."""
    with (
        workplace(folder),
        serving(
            tree,
            Path("cryptorec.npz").resolve(),
            *("--protocol=pretrained", "--scheme=paillier", "--workers=1"),
            f"--curve-key={folder / 'test-server.secret'}",
            f"--allow={folder / 'test-client.pub'}",
            f"--json={folder / 'out.json'}",
        ) as address,
    ):
        keys = "--server-key test-server.pub --key test-client.secret"
        done = cryptorec(f"query mine.csv --server {address} {keys}")
        assert done.code == 0, done.err
    return json.loads((folder / "out.json").read_text())
