"""`cryptorec-plus` under real 128-bit keys, and through the commands."""

import json

import msgspec
import numpy as np
import pytest
from rich.console import Console

from data.errors import InputError
from data.ratings import STARS, Row, Scale
from harness.cli import dispatch
from protocols import registry
from protocols.errors import InvalidMessage
from protocols.item_knn import ItemKnn
from protocols.models.knn import model as knn
from protocols.models.linear import fixed_point, normalised
from protocols.models.plus import model as plus
from protocols.models.plus import one_step as plus_fixed_point
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.workers import InlineWorkers
from reports import paper
from reports.records import from_json
from reports.run import screen as run_screen
from reports.run.record import RunRecord
from sim.scenarios import fixed
from tests.samples import HALF_STARS, catalogue, exchange, random_model, random_row

PLUS = "cryptorec-plus"

each_protocol = pytest.mark.parametrize(
    "protocol", registry.serving(PLUS), ids=lambda p: f"{p.name}-{p.scheme}"
)
each_of_one_round = pytest.mark.parametrize(
    "protocol",
    [each for each in registry.serving(PLUS) if each.name != "retrain-interactive"],
    ids=lambda p: f"{p.name}-{p.scheme}",
)


def random_plus(m, d, scale=STARS):
    rng = np.random.default_rng(0)
    A, Q = rng.normal(0, 0.1, (3 * m, d)), rng.normal(0, 0.1, (m, d))
    return plus.PlusModel(catalogue(m, scale), A, Q, rng.normal(0, 0.4, m), 0.15)


@each_of_one_round
def test_the_output_is_the_ideal_function_plus_the_noise(protocol):
    model, row = random_plus(21, 17, HALF_STARS), random_row(21, 9, scale=HALF_STARS)
    declared = msgspec.structs.replace(protocol.declare(model), output_noise=0.5)
    noise = [protocol.denominator(declared) // 2 * (-1) ** i for i in range(21)]
    output, ideal = exchange(protocol, model, row, noise=noise, declared=declared)
    assert output == [value + e for value, e in zip(ideal, noise, strict=True)]
    scores = protocol.predictions(declared, ideal)
    assert scores == pytest.approx(protocol.reference(model, row), abs=0.01)


@each_of_one_round
def test_weights_that_line_up_with_the_most_spread_ratings(protocol):
    m, scale = 32, Scale(-10, 10)
    row = Row(np.arange(m), np.resize([10.0, -10.0], m))
    x = normalised.inputs(row, m, scale)[1]
    A, Q = 3.99 * x[:, None] / np.linalg.norm(x), np.ones((m, 1))
    model = plus.PlusModel(catalogue(m, scale), A, Q, np.full(m, 1.99), 0.99)
    output, ideal = exchange(protocol, model, row)
    assert output == ideal
    declared = protocol.declare(model)
    stepped = protocol.name == "retrain-once"
    bound = plus_fixed_point.retraining_bound if stepped else fixed_point.prediction_bound
    assert bound(declared) / (64 if stepped else 6) < max(map(abs, ideal)) <= bound(declared)


def test_a_catalogue_of_several_ciphertexts():
    output, ideal = exchange(
        registry.find("pretrained", "bfv", PLUS), random_plus(8300, 3), random_row(8300, 4000)
    )
    assert output == ideal


def test_only_another_form_is_named_in_the_descriptor():
    assert "form" not in msgspec.to_builtins(PretrainedPaillier().declare(random_model(4, 2)))
    assert (
        msgspec.to_builtins(registry.find("pretrained", model=PLUS).declare(random_plus(4, 2)))[
            "form"
        ]
        == "normalised"
    )


def test_a_declaration_of_the_wrong_form_is_refused():
    descriptor = PretrainedPaillier().describe(PretrainedPaillier().declare(random_model(4, 2)))
    with pytest.raises(InputError, match="declared shape"):
        registry.find("pretrained", model=PLUS).server(
            random_plus(4, 2), descriptor, InlineWorkers()
        )
    declared = ItemKnn().declare(knn.synthetic(catalogue(4), neighbours=2))
    descriptor = ItemKnn().describe(msgspec.structs.replace(declared, form="normalised"))
    with pytest.raises(InvalidMessage, match="vectors"):
        ItemKnn().client(descriptor, InlineWorkers())


def test_the_registry_names_what_can_be_chosen():
    assert registry.find("pretrained").kind == "cryptorec"
    with pytest.raises(InputError, match="Choose from: cryptorec, cryptorec-plus, ease, item-knn"):
        registry.find("pretrained", model="plus")
    with pytest.raises(InputError, match="from: pretrained, retrain-once"):
        registry.find("item-knn", model=PLUS)


@pytest.mark.slow
def test_run_uses_the_models_own_dimension_and_gives_no_ratio(capsys):
    flags = "--protocol pretrained --scheme bfv --model cryptorec-plus --dataset tiny --json -"
    assert dispatch(["run", *flags.split()]) == 0
    record = from_json(capsys.readouterr().out.encode(), RunRecord)
    assert (record.model, record.dim, record.exact) == (PLUS, plus.DIM, True)

    theirs = paper.costs("pretrained", "ml1m")
    alike = msgspec.structs.replace(theirs, items=record.dataset.items, dim=record.dim)
    record = msgspec.structs.replace(record, paper=alike)
    assert not record.comparable
    assert msgspec.structs.replace(record, model="cryptorec").comparable
    Console(width=200).print(run_screen.render(record))
    assert "No ratio: the paper's costs are for its own model" in capsys.readouterr().out


@each_protocol
def test_the_games_have_a_fair_pair_of_models(protocol):
    scenario = fixed.small(protocol, 1)
    scenario.check_twins()
    assert scenario.declared.transformed


@pytest.mark.slow
def test_security_plays_the_games_and_copies_the_model(capsys):
    flags = "--model cryptorec-plus --trials 1 --control-trials 0 --queries 256 --workers 1"
    chosen = ["--protocol", "pretrained", "--scheme", "bfv"]
    assert dispatch(["security", *flags.split(), *chosen, "--json", "-"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert {"two-models", "ind-cpa"} < {one["name"] for one in result["experiments"]}
    copies = result["extraction"]["protocols"][0]["levels"][0]["copies"]
    assert copies[-1]["error"] < copies[0]["error"] / 10
