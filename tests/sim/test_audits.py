"""The audits' statistics, on invented samples. tests/mutants proves them on real bugs."""

import itertools
import json
import pickle
import random
import secrets

import numpy as np
import pytest

from data.ratings import Row
from protocols.pretrained.paillier import PretrainedPaillier
from sim.evidence import needs, searches, timing
from sim.evidence.audit import Audit
from sim.evidence.findings import Evidence, Log, Place
from sim.evidence.judge import Judge
from sim.evidence.samples import Sample
from tests.samples import random_model

T, N = 786_433, 8192
HERE = Place("server", "a reply")


def log(evidence, name, part=""):
    return Log(evidence, name, HERE._replace(part=part))


def declared(name, *needed):
    return Audit(name, "reply", "server", "It holds", "a slip", "Mend it", needed)


def judged(*each):
    """Each piece of evidence stands for a job, in a process of its own."""
    joined = Evidence({needs.RUNNING_PARTIES})
    for evidence in each:
        joined.absorb(pickle.loads(pickle.dumps(evidence)))
    judge = Judge([joined], 1e-7, 0.95)
    return {name: judge.verdict(declared(name), joined, "p", "s") for name in joined.examined}


def pads(draw, count=36, seed=0):
    evidence, rng = Evidence(), np.random.default_rng(seed)
    for index in range(count):
        Sample(log(evidence, "pad", f"block {index}"), "the pad").below(draw(rng), T)
    return evidence


def uniform(rng):
    return rng.integers(T, size=N)


def test_uniform_pads_pass_and_say_what_bias_would_show():
    audit = judged(pads(uniform, 18), pads(uniform, 18, seed=1))["pad"]
    assert (audit.verdict, audit.findings, audit.samples) == ("pass", (), 36 * N)
    assert 0.01 < audit.detectable < 0.02


@pytest.mark.parametrize(
    ("draw", "said"),
    [
        (lambda rng: rng.integers(T * 99 // 100, size=N), "of its range"),
        (lambda rng: rng.integers(2**22, size=N) % T, "of its range"),
        (lambda rng: uniform(rng) & ~1, "modulo 8"),
        (lambda rng: np.append(uniform(rng)[1:], 0), "is zero|equals the one before"),
        (lambda rng: np.append(uniform(rng)[1:], 12345), "equals the one before"),
        (lambda rng: np.repeat(uniform(rng)[: N // 2], 2), "neighbour"),
        (lambda rng: np.append(half := uniform(rng)[: N // 2], -half % T), "plus the other half"),
        (lambda rng: np.append(half := uniform(rng)[: N // 2], half[::-1]), "mirror image"),
        (lambda rng: np.tile(uniform(rng)[: N // 2], 2), "repeated within it"),
    ],
)
def test_a_flawed_pad_is_found(draw, said):
    seen = " ".join(finding.seen for finding in judged(pads(draw))["pad"].findings)
    assert any(words in seen for words in said.split("|"))


def test_a_shifted_copy_from_another_process_is_found():
    shifted = pads(lambda rng: np.roll(uniform(rng), 5), 1)
    [finding] = judged(pads(uniform, 1), shifted)["pad"].findings
    assert "is repeated from a reply, block 0" in finding.seen


def test_a_ciphertext_that_borrows_a_keys_seed_is_found():
    evidence, seed = Evidence(), secrets.token_bytes(64)
    for name in "public-keys", "fresh-encryption":
        Sample(log(evidence, name, name), "the seed").whole(seed)
    Sample(log(evidence, "pad").moved("client", "a query"), "the seed").whole(seed)
    audits = judged(evidence)
    assert "repeated from a reply, public-keys" in audits["fresh-encryption"].findings[0].seen
    assert audits["pad"].verdict == "pass"


@pytest.mark.parametrize("limit", [3, 513, 2**100 + 2**99])
def test_long_integers_are_tested_down_to_their_lowest_bit(limit):
    def verdict(spoil):
        evidence, rng = Evidence(), random.Random(0)
        values = [spoil(rng.randrange(limit)) for _ in range(20_000)]
        Sample(log(evidence, "output-noise"), "the noise").long_below(values, limit)
        return judged(evidence)["output-noise"].verdict

    assert (verdict(int), verdict(lambda value: value & ~1)) == ("pass", "fail")


def test_one_bad_ciphertext_among_many_is_named():
    evidence, rng = Evidence(), np.random.default_rng(0)
    for index in range(300):
        chances = [0.3, 0.4, 0.3] if index == 77 else None
        sample = Sample(log(evidence, "secret-key", f"key {index}"), "the secret")
        sample.small(rng.choice([-1, 0, 1], N, p=chances), (1 / 3,) * 3)
    assert judged(evidence)["secret-key"].findings[0].part == "key 77"


def test_constants_and_factors_are_compared_across_processes():
    jobs = Evidence(), Evidence()
    for evidence, value, factor in zip(jobs, (b"abc1", b"abc2"), (3, 5), strict=True):
        log(evidence, "envelope").constant("the field `x`", "ask", value)
        log(evidence, "fresh-keys").require(True, "")
        log(evidence, "fresh-keys").coprime("the modulus", factor * (2**521 - 1))
    assert {audit.verdict for audit in judged(jobs[0]).values()} == {"pass"}
    both = judged(*jobs)
    assert "`x` is not constant: from its byte 3" in both["envelope"].findings[0].seen
    assert "a factor of 521 bits" in both["fresh-keys"].findings[0].seen


def test_an_audit_passes_only_if_it_ran_whole_with_all_that_it_needs():
    def verdict(evidence, *needed):
        found = Judge([evidence], 1e-7, 0.95).verdict(declared("pad", *needed), evidence, "p", "s")
        return found.verdict, found.reason

    evidence = Evidence()
    assert verdict(evidence) == ("not checked", needs.RUNNING_PARTIES.lack)
    evidence.met.add(needs.RUNNING_PARTIES)
    assert verdict(evidence) == ("not checked", "the run gave it nothing to examine")
    log(evidence, "pad").require(True, "")
    assert verdict(evidence) == ("pass", None)
    assert verdict(evidence, needs.VIEW) == ("not checked", needs.VIEW.lack)
    log(evidence, "pad").incomplete("a part is hidden", "Show it")
    assert verdict(evidence) == ("not checked", "a part is hidden")
    log(evidence, "pad").require(False, "it is zero")
    assert verdict(evidence, needs.VIEW) == ("fail", None)


def timed(slower, load):
    """Invented times. `load` stretches each run, given its number, whichever input it has."""
    evidence, turns = Evidence(), iter(range(10_000))

    def run(which):
        return (seconds := (1 + slower * which) * load(next(turns))), seconds

    timing.TimeTest(1e-9, 0).compare(run, ("few", "many"), log(evidence, "client-time"))
    return judged(evidence)["client-time"]


def test_a_difference_in_time_is_a_leak_only_over_a_tenth():
    def quiet(turn):
        return 1 + 0.01 * np.sin(turn)

    leak, small, none = timed(0.2, quiet), timed(0.06, quiet), timed(0, quiet)
    assert "with many is 2" in leak.findings[0].seen or "with many is 19%" in leak.findings[0].seen
    assert (small.verdict, none.verdict, none.detectable) == ("pass", "pass", timing.LEAK)
    assert none.measured["pairs"] < 10 < leak.measured["pairs"]


@pytest.mark.parametrize(("trials", "pairs"), [(36, 12), (135, 40)])
def test_a_longer_run_is_more_patient_with_a_slow_unsteady_party(trials, pairs):
    evidence, seconds = Evidence(), itertools.cycle([1.3, 1, 1 / 1.3])

    def run(which):
        return (taken := next(seconds) if which else 1), taken

    timing.TimeTest(1e-9, trials).compare(run, ("few", "many"), log(evidence, "client-time"))
    audit = judged(evidence)["client-time"]
    assert (audit.verdict, audit.measured["pairs"]) == ("pass", pairs)
    assert audit.detectable > timing.LEAK


@pytest.mark.parametrize(
    "load",
    [lambda turn: 1.3**turn, lambda turn: 1 + turn % 2, lambda turn: 1 + 50 * (turn % 7 == 0)],
    ids=["drift", "every other run", "stalls"],
)
def test_load_alone_raises_no_alarm(load):
    assert {timed(0, load).verdict for _ in range(5)} == {"pass"}


ROW = Row(np.array([1, 2, 5, 9, 10, 14, 15]), np.array([5.0, 3, 4, 1, 1, 2, 5]))
DENSE = np.where(ROW.dense(18)[1], ROW.dense(18)[0], np.nan)
MODEL = random_model(18, 4)
DECLARED = PretrainedPaillier().declare(MODEL)
PRIME = 3**640


@pytest.mark.parametrize(
    ("needles", "clear"),
    [
        *(
            (lambda: searches.of_ratings(ROW, DECLARED), form)
            for form in (
                DENSE.tobytes(),
                np.nan_to_num(DENSE).astype(np.float32).tobytes(),
                json.dumps(DENSE.tolist()).encode(),
                pickle.dumps(ROW.values.tolist()),
                ROW.items.astype(np.int32).tobytes(),
                (2 * ROW.dense(18)[0]).astype(np.uint8).tobytes(),
            )
        ),
        (lambda: searches.of_weights(MODEL, DECLARED), pickle.dumps(MODEL.Q)),
        *(
            (lambda: searches.of_secrets({"p": PRIME}), form)
            for form in (
                (PRIME % 2**64).to_bytes(8, "little"),
                PRIME.to_bytes(128),
                str(PRIME).encode(),
                hex(PRIME).encode(),
            )
        ),
    ],
    ids=range(11),
)
def test_a_secret_in_the_clear_is_found(needles, clear):
    for length in 1000, 200_003:
        around = secrets.token_bytes(length) + bytes(1000)
        assert not searches.first_found(needles(), around)
        assert searches.first_found(needles(), around + clear + around)
