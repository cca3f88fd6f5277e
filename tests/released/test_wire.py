"""Both parties against the released ones: recorded messages, and then the commit itself."""

import hashlib
import json
import subprocess
import sys

import pytest
from phe import PaillierPrivateKey, PaillierPublicKey

from harness import api
from tests.released import frames, programs, surface, transcripts
from tests.released.frames import ANSWER, ASK, BROWSE, DESCRIBE, DESCRIPTION, MENU, REFUSE, restored
from tests.released.programs import FIXTURES, PATIENCE_S, SERVE_ALL, cryptorec, recorded

WIRE = recorded("wire.json")
OFFERS = WIRE["offers"]
RIGHT = {name: pytest.approx(offer["scores"], abs=1e-9) for name, offer in OFFERS.items()}

RELEASED_CLIENT = """
import json, os, sys, warnings
from harness import api

assert os.path.samefile(os.path.dirname(os.path.dirname(api.__file__)), ".")
warnings.simplefilter("ignore")
ratings, server, *offers = sys.argv[1:]
scores = {}
for offer in offers:
    kind, protocol, scheme = offer.split("/")
    result = api.query(ratings, server, catalogues=kind, protocol=protocol, scheme=scheme)
    scores[offer] = list(result.predictions["score"])
print(json.dumps(scores))
"""


def refusing(offer, reason):
    """A stand-in that describes the offer as the released Server did, and refuses the query."""
    responses = {
        BROWSE: restored(WIRE["menu"]),
        DESCRIBE: restored(OFFERS[offer]["description"]),
        ASK: frames.frame(REFUSE, reason=reason, message="Not now."),
    }
    return frames.answering(lambda request: responses[request[5]])


def test_the_menu_holds_the_released_offers_in_the_released_fields(server):
    today = frames.fields(frames.exchange(server, restored(WIRE["browse"])), MENU)
    released = frames.fields(restored(WIRE["menu"]), MENU)
    # The released Client refuses a field that it does not know, and takes the first scheme.
    assert today.keys() == released.keys()
    assert all(offer.keys() == released["offers"][0].keys() for offer in today["offers"])
    assert [o for o in today["offers"] if o in released["offers"]] == released["offers"]


@pytest.mark.parametrize("offer", OFFERS)
def test_the_server_gives_the_released_descriptor(offer, server):
    today = frames.exchange(server, restored(OFFERS[offer]["describe"]))
    assert frames.fields(today, DESCRIPTION).keys() == {"packed"}
    assert frames.descriptor(today) == frames.descriptor(restored(OFFERS[offer]["description"]))


@pytest.mark.parametrize("offer", [name for name in OFFERS if "ask" in OFFERS[name]])
def test_a_released_paillier_query_gets_the_released_plaintexts(offer, server):
    released = OFFERS[offer]
    p, q = (int(prime, 16) for prime in released["test_primes"])
    key = PaillierPrivateKey(PaillierPublicKey(p * q), p, q)

    def plaintexts(answer):
        ciphertexts = frames.fields(answer, ANSWER)["ciphertexts"]
        return [key.raw_decrypt(int.from_bytes(each)) for each in ciphertexts]

    # Another zstd may compress the same descriptor to other bytes.
    description = frames.fields(
        frames.exchange(server, restored(released["describe"])), DESCRIPTION
    )
    ask = frames.fields(restored(released["ask"]), ASK)
    ask["digest"] = hashlib.sha256(description["packed"]).digest()
    answer = frames.exchange(server, frames.frame(ASK, **ask))
    assert frames.outline(answer, ANSWER) == released["answer_outline"]
    assert plaintexts(answer) == plaintexts(restored(released["answer"]))


def test_the_server_refuses_with_the_released_reasons(server):
    ask = frames.fields(restored(OFFERS["cryptorec/pretrained/paillier"]["ask"]), ASK)
    requests = {
        "version": b"CREC\xff" + restored(WIRE["browse"])[5:],
        "invalid": frames.frame(DESCRIBE),
        "unknown": frames.frame(DESCRIBE, choice=ask["choice"] | {"catalogue": "absent"}),
        "stale": frames.frame(ASK, **ask | {"digest": bytes(32)}),
    }
    for reason, request in requests.items():
        refusal = frames.fields(frames.exchange(server, request), REFUSE)
        assert refusal.keys() == {"reason", "message"} and refusal["reason"] == reason


@pytest.mark.slow
@pytest.mark.parametrize("offer", OFFERS)
def test_the_client_takes_the_released_descriptor_and_asks_in_the_released_form(offer):
    released = OFFERS[offer]
    with refusing(offer, "busy") as (address, heard), pytest.raises(api.ServerError) as refusal:
        surface.scores(address, offer)
    assert refusal.value.busy, refusal.value
    sent = {kind: frames.fields(request, kind) for kind, (request, _) in heard.items()}
    assert sent[BROWSE] == frames.fields(restored(WIRE["browse"]), BROWSE)
    assert sent[DESCRIBE] == frames.fields(restored(released["describe"]), DESCRIBE)
    assert frames.outline(heard[ASK][0], ASK) == released["ask_outline"]
    packed = frames.fields(restored(released["description"]), DESCRIPTION)["packed"]
    assert sent[ASK]["digest"] == hashlib.sha256(packed).digest()


def test_a_failed_server_makes_query_exit_3(tmp_path):
    with (
        transcripts.workplace(tmp_path),
        refusing("cryptorec/pretrained/paillier", "failed") as (address, heard),
    ):
        assert cryptorec(transcripts.QUERY.format(server=address)).code == 3
    assert ASK in heard


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """It runs on today's libraries. It imports fastparquet and openpyxl only to read such files."""
    try:
        return programs.unpack_release(tmp_path_factory.mktemp("release"))
    except programs.NoCommit as reason:
        pytest.skip(str(reason))


@pytest.mark.slow
def test_the_released_client_gets_right_answers_from_todays_server(release, server):
    command = [sys.executable, "-c", RELEASED_CLIENT, FIXTURES / "mine.csv", server, *OFFERS]
    done = subprocess.run(
        command, capture_output=True, timeout=PATIENCE_S, **programs.inside(release)
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == RIGHT


@pytest.mark.slow
def test_todays_client_gets_right_answers_from_the_released_server(release, tmp_path):
    curve = f"--curve-key={tmp_path}/test-server.secret", f"--allow={tmp_path}/test-client.pub"
    keys = {"server_key": "test-server.pub", "key": "test-client.secret"}
    with transcripts.workplace(tmp_path), programs.serving(release, *SERVE_ALL, *curve) as address:
        assert {offer: surface.scores(address, offer, **keys) for offer in OFFERS} == RIGHT
