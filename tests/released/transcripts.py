"""The command lines that are pinned. Between them they use every released flag and choice."""

import json
import os
import shlex
import shutil
import socket
import sys
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from unittest import mock

from tests.released.programs import cryptorec, serving
from tests.released.releases import FIRST, IMPORT, RELEASES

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


TRANSCRIPTS = {}
"""By the commit that first had each. It runs on that commit's fixtures, and its record must hold
the keys that it had in that release and in every later one."""

TRANSCRIPTS["61528bd"] = {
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
        for kind in FIRST.models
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

# A flag that is given again takes its last value, and each value is still checked.
FEEDBACK = "--feedback counts --feedback clicks --feedback ratings --missing 0"
TUNING = "--backend seal --backend vector --key-bits 3072"
TRANSCRIPTS["c68ad48"] = {
    "run-plugin": Transcript(
        f"run --protocol {{plugin}} --model imported-rating.npz --workers 1 {JSON}"
    ),
    "run-rounds": Transcript(
        "run --protocol retrain-interactive --iterations 2 --model cryptorec.npz "
        f"--dataset ratings.csv --workers 1 {JSON}",
        slow=True,
    ),
    "run-tuned": refused(
        f"run --protocol pretrained --dataset absent.csv {FEEDBACK} --key-bits 3072"
    ),
    "run-backend": refused(
        "run --protocol retrain-once --dataset absent.csv --backend seal --backend vector"
    ),
    "costs-model": refused(f"costs --model absent.npz {TUNING}"),
    "accuracy-ranking": Transcript(
        "accuracy --dataset ratings.csv --feedback clicks --dim 2 --workers 1 --repeats 1 "
        f"--models ease most-popular {JSON}"
    ),
    "accuracy-tuned": refused(f"accuracy --dataset absent.csv {FEEDBACK} --eta 1e-4 --lambda 1e-5"),
    "security-plugin": Transcript(
        "security --protocol {plugin} --workers 1 --trials 1 --control-trials 0 --queries 0 "
        + JSON,
        1,
        slow=True,
    ),
    "security-tuned": refused(f"security --dataset absent.csv {FEEDBACK} {TUNING}"),
    "train-ease": Transcript(
        f"train ratings.csv --out new.npz --model ease --dim 2 --feedback clicks {JSON}"
    ),
    "train-feedback": refused(f"train absent.csv --out new.npz {FEEDBACK}"),
    "import-factors": Transcript(
        f"{IMPORT} --biases biases.txt --scores stars --feedback ratings --scale 1,5 --dim 2 "
        f"--regularisation 0.1 --ratings ratings.csv --seed 1 --out new.npz {JSON}"
    ),
    "import-matrix": Transcript(
        "import --items ids.txt --matrix matrix.txt --scores ranks --feedback counts "
        f"--feedback clicks --out new.npz {JSON}"
    ),
    "import-no-file": refused("import --items ids.txt --factors absent.npy --out new.npz"),
    "serve-operated": refused(
        f"serve absent.npz --bind tcp://127.0.0.1:0 {TUNING} --curve-key test-server.secret "
        "--allow test-client.pub --budget 5/12h --budget 20/month --budget-file new.sqlite "
        "--log-format text --log-format json --metrics 127.0.0.1:0"
    ),
    "status": Transcript(f"status --server {{server}} --timeout 900 {JSON}"),
    "status-no-key": refused(
        "status --server {server} --server-key test-server.pub --key absent.secret"
    ),
    "status-no-server": Transcript("status --server tcp://{closed} --timeout 0.1", 3),
    "query-plugin": Transcript(
        f"{QUERY} --protocol {{plugin}} {FEEDBACK} --allow-large-parameters {JSON}"
    ),
    "data-describe-counts": Transcript(f"data describe ratings.csv --feedback counts {JSON}"),
    "data-describe-feedback": refused(f"data describe absent.csv {FEEDBACK}"),
}
NAMED = {
    name: (release, transcript)
    for release in RELEASES
    for name, transcript in TRANSCRIPTS[release.commit].items()
}
KEYS = "--server-key test-server.pub --key test-client.secret"
BUDGET = 3
"""For each key, in a century. The released ledger holds one query fewer."""
CHECK_BASELINE = f"{COSTS} --check --baseline baseline.json --json -"


@contextmanager
def workplace(release, folder):
    """Work in `folder`, on copies of the fixtures. Gives a port of ours where nothing listens."""
    ignore = shutil.ignore_patterns("records")
    shutil.copytree(release.fixtures, folder, ignore=ignore, dirs_exist_ok=True)
    for secret in folder.glob("*.secret"):
        secret.chmod(0o600)  # Git does not keep this mode.
    (folder / "ml-100k").mkdir()
    (folder / "ml-100k/u.data").write_text("1\t1\t5\t0\n2\t1\t3\t0\n")
    with socket.socket() as held, chdir(folder):
        held.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{held.getsockname()[1]}"
        with mock.patch.dict(os.environ, CRYPTOREC_MOVIELENS_URL=f"http://{closed}", no_proxy="*"):
            yield closed


def play(name, folder, server_of):
    """Check the exit code, and give the JSON record if there is one."""
    release, transcript = NAMED[name]
    server = server_of(release) if "{server}" in transcript.line else None
    with workplace(release, folder) as closed:
        plugin = shlex.quote(release.plugin_name or "")
        done = cryptorec(transcript.line.format(server=server, closed=closed, plugin=plugin))
    assert done.code == transcript.code, done.err
    assert transcript.names in done.err
    if transcript.code >= 2:
        return None
    if JSON in transcript.line:
        return json.loads((folder / "out.json").read_text())
    return json.loads(done.out) if "--json -" in transcript.line else None


def curve(folder):
    """The words after `serve` that admit the test Client alone."""
    return f"--curve-key={folder / 'test-server.secret'}", f"--allow={folder / 'test-client.pub'}"


def play_queries(release, tree, folder, queries, *words):
    """How each query ended, under CURVE with the stored keys. `folder` is the state folder too."""
    offer = folder / "cryptorec.npz", "--protocol=pretrained", "--scheme=paillier", "--workers=1"
    with (
        workplace(release, folder),
        mock.patch.dict(os.environ, XDG_STATE_HOME=str(folder)),
        serving(tree, *offer, *curve(folder), *words) as address,
    ):
        return [cryptorec(f"query mine.csv --server {address} {KEYS}") for _ in range(queries)]


def play_serve(release, tree, folder):
    """The record of a Server that answered one query."""
    [done] = play_queries(release, tree, folder, 1, f"--json={folder / 'out.json'}")
    assert done.code == 0, done.err
    return json.loads((folder / "out.json").read_text())


def play_budget(release, tree, folder, queries):
    """On Linux the Server must find the ledger in its default place, and elsewhere it is told."""
    ledgers = release.fixtures.glob("cryptorec/*") if sys.platform != "linux" else ()
    told = [f"--budget-file={folder / 'cryptorec' / ledger.name}" for ledger in ledgers]
    return play_queries(release, tree, folder, queries, f"--budget={BUDGET}/1200month", *told)
