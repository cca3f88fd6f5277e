"""Both parties against each release's: recorded messages, and then the commit itself."""

import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from phe import PaillierPrivateKey, PaillierPublicKey

from harness import api
from tests.relay import Relay
from tests.released import frames, programs, surface, transcripts
from tests.released.frames import (
    ANSWER,
    ASK,
    BROWSE,
    DESCRIBE,
    DESCRIPTION,
    FOLLOW_UP,
    HEALTH,
    INTERIM,
    MENU,
    PROBE,
    REFUSE,
    restored,
)
from tests.released.programs import PATIENCE_S, cryptorec
from tests.released.releases import FIRST, RELEASES, each

WIRES = {release.commit: release.recorded("wire.json") for release in RELEASES}

RELEASED_CLIENT = """
import json, os, sys, warnings
from harness import api
from harness.__main__ import main

assert os.path.samefile(os.path.dirname(os.path.dirname(api.__file__)), ".")
warnings.simplefilter("ignore")
ratings, server, choices, has_status = json.loads(sys.argv[1])
scores = {
    offer: list(api.query(ratings, server, **choice).predictions["score"])
    for offer, choice in choices.items()
}
print(json.dumps(scores))
if has_status:
    sys.argv[1:] = "status", "--server", server, "--timeout", "900"
    sys.exit(main())
"""

every_release = pytest.mark.parametrize("release", RELEASES, ids=str)


def offers(release, key="describe"):
    """The release's offers of which `key` was recorded."""
    return {name: o for name, o in WIRES[release.commit]["offers"].items() if key in o}


def every_offer_with(key):
    pairs = each(lambda release: offers(release, key))
    return pytest.mark.parametrize(("release", "offer"), pairs, ids=str)


def right(release):
    asked = offers(release, "scores")
    return {name: pytest.approx(offer["scores"], abs=1e-9) for name, offer in asked.items()}


def replaying(release, offer, responses):
    """A stand-in that describes the offer as the released Server did, and then gives these."""
    responses = responses | {
        BROWSE: restored(WIRES[release.commit]["menu"]),
        DESCRIBE: restored(offers(release)[offer]["description"]),
    }
    return frames.answering(lambda request: responses[request[5]])


def refusing(release, offer, reason):
    return replaying(release, offer, {ASK: frames.frame(REFUSE, reason=reason, message="Not now.")})


def ask_again(server, released):
    """Another zstd may compress the same descriptor to other bytes, so the digest is made anew."""
    digest = frames.digest(frames.exchange(server, restored(released["describe"])))
    ask = frames.fields(restored(released["ask"]), ASK) | {"digest": digest}
    return frames.exchange(server, frames.frame(ASK, **ask))


@every_release
def test_the_menu_holds_the_released_offers_in_the_released_fields(release, server_of):
    wire = WIRES[release.commit]
    today = frames.fields(frames.exchange(server_of(release), restored(wire["browse"])), MENU)
    released = frames.fields(restored(wire["menu"]), MENU)
    # The released Client refuses a field that it does not know, and takes the first scheme.
    assert today.keys() == released.keys()
    assert all(offer.keys() == released["offers"][0].keys() for offer in today["offers"])
    assert [o for o in today["offers"] if o in released["offers"]] == released["offers"]


@every_offer_with("describe")
def test_the_server_gives_the_released_descriptor(release, offer, server_of):
    released = offers(release)[offer]
    today = frames.exchange(server_of(release), restored(released["describe"]))
    assert frames.fields(today, DESCRIPTION).keys() == {"packed"}
    assert frames.descriptor(today) == frames.descriptor(restored(released["description"]))


@every_offer_with("test_primes")
def test_a_released_paillier_query_gets_the_released_plaintexts(release, offer, server_of):
    released = offers(release)[offer]
    p, q = (int(prime, 16) for prime in released["test_primes"])
    key = PaillierPrivateKey(PaillierPublicKey(p * q), p, q)

    def plaintexts(answer):
        ciphertexts = frames.fields(answer, ANSWER)["ciphertexts"]
        return [key.raw_decrypt(int.from_bytes(each)) for each in ciphertexts]

    answer = ask_again(server_of(release), released)
    assert frames.outline(answer, ANSWER) == released["answer_outline"]
    assert plaintexts(answer) == plaintexts(restored(released["answer"]))


@every_offer_with("follow_up")
def test_the_server_answers_the_released_rounds(release, offer, server_of):
    released, server = offers(release)[offer], server_of(release)
    interim = ask_again(server, released)
    assert frames.outline(interim, INTERIM) == released["interim_outline"]
    follow_up = frames.fields(restored(released["follow_up"]), FOLLOW_UP)
    follow_up["conversation"] = frames.fields(interim, INTERIM)["conversation"]
    answer = frames.exchange(server, frames.frame(FOLLOW_UP, **follow_up))
    assert frames.outline(answer, ANSWER) == released["answer_outline"]
    today, then = (
        np.frombuffer(frames.fields(each, ANSWER)["ciphertexts"][-1])
        for each in (answer, restored(released["answer"]))
    )
    assert today == pytest.approx(then)


@every_offer_with("follow_up")
def test_the_client_follows_the_released_rounds(release, offer):
    released = offers(release)[offer]
    responses = {ASK: restored(released["interim"]), FOLLOW_UP: restored(released["answer"])}
    with replaying(release, offer, responses) as (address, heard):
        assert surface.scores(release, address, offer) == right(release)[offer]
    sent = frames.fields(heard[FOLLOW_UP][0], FOLLOW_UP)
    assert sent == frames.fields(restored(released["follow_up"]), FOLLOW_UP)


@pytest.mark.parametrize("release", [r for r in RELEASES if r.has_status], ids=str)
def test_health_keeps_its_fields_and_status_takes_the_released_ones(release, server_of):
    probe, health = (restored(WIRES[release.commit][name]) for name in ("probe", "health"))
    today = frames.fields(frames.exchange(server_of(release), probe), HEALTH)
    for name, value in frames.fields(health, HEALTH).items():
        assert type(today[name]) is type(value), name
    with frames.answering(lambda _: health) as (address, heard):
        done = cryptorec(f"status --server {address} --timeout {PATIENCE_S}")
    assert done.code == 0, done.err
    assert heard[PROBE][0] == probe


def test_the_server_refuses_with_the_released_reasons(server_of):
    ask = frames.fields(restored(offers(FIRST)["cryptorec/pretrained/paillier"]["ask"]), ASK)
    requests = {
        "version": b"CREC\xff" + frames.frame(BROWSE)[5:],
        "invalid": frames.frame(DESCRIBE),
        "unknown": frames.frame(DESCRIBE, choice=ask["choice"] | {"catalogue": "absent"}),
        "stale": frames.frame(ASK, **ask | {"digest": bytes(32)}),
    }
    for reason, request in requests.items():
        refusal = frames.fields(frames.exchange(server_of(FIRST), request), REFUSE)
        assert refusal.keys() == {"reason", "message"} and refusal["reason"] == reason


@pytest.mark.slow
@every_offer_with("ask_outline")
def test_the_client_takes_the_released_descriptor_and_asks_in_the_released_form(release, offer):
    released = offers(release)[offer]
    with (
        refusing(release, offer, "busy") as (address, heard),
        pytest.raises(api.ServerError) as refusal,
    ):
        surface.scores(release, address, offer)
    assert refusal.value.busy, refusal.value
    sent = {kind: frames.fields(request, kind) for kind, (request, _) in heard.items()}
    assert sent[BROWSE] == frames.fields(restored(WIRES[release.commit]["browse"]), BROWSE)
    assert sent[DESCRIBE] == frames.fields(restored(released["describe"]), DESCRIBE)
    assert frames.outline(heard[ASK][0], ASK) == released["ask_outline"]
    assert sent[ASK]["digest"] == frames.digest(restored(released["description"]), newer=True)


def test_a_failed_server_makes_query_exit_3(tmp_path):
    with (
        transcripts.workplace(FIRST, tmp_path),
        refusing(FIRST, "cryptorec/pretrained/paillier", "failed") as (address, heard),
    ):
        assert cryptorec(transcripts.QUERY.format(server=address) + " --scheme paillier").code == 3
    assert ASK in heard


@pytest.fixture(scope="module")
def tree_of(tmp_path_factory):
    """Gives a release's own code, which runs on today's libraries."""

    @cache
    def unpacked(commit):
        try:
            return programs.unpack(commit, tmp_path_factory.mktemp(commit))
        except programs.NoCommit as reason:
            pytest.skip(str(reason))

    return lambda release: unpacked(release.commit)


@pytest.mark.slow
@every_release
def test_the_released_client_gets_right_answers_from_todays_server(release, tree_of, server_of):
    choices = {offer: surface.choice(release, offer) for offer in right(release)}
    given = [str(release.fixtures / "mine.csv"), server_of(release), choices, release.has_status]
    done = subprocess.run(
        [sys.executable, "-c", RELEASED_CLIENT, json.dumps(given)],
        capture_output=True,
        timeout=PATIENCE_S,
        **programs.inside(tree_of(release)),
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[0]) == right(release)


@pytest.mark.slow
@every_release
def test_todays_client_gets_right_answers_from_the_released_server(release, tree_of, tmp_path):
    words = *release.serve_all, *transcripts.curve(tmp_path)
    keys = {"server_key": "test-server.pub", "key": "test-client.secret"}
    with (
        transcripts.workplace(release, tmp_path),
        programs.serving(tree_of(release), *words) as address,
    ):
        for offer, scores in right(release).items():
            assert surface.scores(release, address, offer, **keys) == scores, offer


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.commit)
def test_a_released_server_keeps_one_connection_for_a_query(release, tree_of, tmp_path):
    words = str(release.fixtures / "cryptorec.npz"), "--protocol=pretrained", "--scheme=bfv"
    with (
        transcripts.workplace(release, tmp_path),
        programs.serving(tree_of(release), *words) as address,
        Relay(address) as relay,
    ):
        api.query(release.fixtures / "mine.csv", relay.endpoint)
    # One asks for the menu, and the other carries the descriptor and the query.
    assert len(relay.streams) == 2
