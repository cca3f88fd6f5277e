import math

import msgspec
import pytest
import tenseal.sealapi as seal

from data.errors import InputError
from protocols import registry
from protocols.descriptor import MAX_DIM, SHORT_ITEMS, Bounds, Declaration
from protocols.errors import InsecureParameters, InvalidMessage
from protocols.he.bfv import planner
from protocols.retrain_once import RetrainOnce
from protocols.workers import InlineWorkers
from tests.samples import catalogue, random_model

PROTOCOL = RetrainOnce()
NEWER_LIMITS = {8192: 214, 16384: 430, 32768: 868}
MODEL = random_model(12, 3)


def declaration(items, dim, norm):
    return Declaration(catalogue(items), dim, Bounds(norm, norm, 2 * norm, norm, 2), 2, 10, 2e-4)


def altered(**changes):
    descriptor = PROTOCOL.describe(PROTOCOL.declare(MODEL))
    return msgspec.structs.replace(descriptor, parameters={**descriptor.parameters, **changes})


@pytest.mark.parametrize("shape", [(1, 1, -2), (3952, 500, 1), (SHORT_ITEMS, MAX_DIM, 4)])
def test_plans_are_secure_wide_enough_and_flooded(shape):
    instance = PROTOCOL.instance(PROTOCOL.describe(declaration(*shape)))
    parameters = instance.parameters
    assert math.prod(parameters.primes).bit_length() <= NEWER_LIMITS[parameters.degree]
    assert max(parameters.primes) < 2**48
    assert math.prod(parameters.plain_moduli) > 2 * instance.circuit.bound
    assert instance.distance_bits >= 40


def test_a_circuit_that_fits_no_ring_is_named(monkeypatch):
    monkeypatch.setattr(planner, "DEGREES", (8192,))
    with pytest.raises(InputError, match="more than BFV can carry"):
        PROTOCOL.describe(declaration(3952, 500, 1))


def test_the_client_refuses_a_modulus_below_128_bits_of_security():
    primes = [prime.value() for prime in seal.CoeffModulus.Create(16384, [60] * 8)]
    for changes in ({"primes": primes}, {"degree": 8192}, {"degree": 4096}):
        with pytest.raises(InsecureParameters, match="128-bit"):
            PROTOCOL.client(altered(**changes), InlineWorkers())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"seal_version": "3.7"}, "same tenseal"),
        ({"degree": 2**20}, "ring degree"),
        ({"degree": "big"}, "not valid"),
        ({"primes": []}, "too few"),
        ({"plain_moduli": [-5]}, "bits long"),
        ({"plain_moduli": [32769]}, "distinct primes"),
        ({"plain_moduli": [65537]}, "too small"),
        ({"levels": []}, "stages"),
        ({"flood_level": 0}, "level"),
        ({"flood_bits": 100}, "flooding width"),
        ({"reply_level": 9}, "level"),
        ({"flood_level": 4}, "result that decrypts"),
    ],
)
def test_the_client_refuses_malformed_parameters(changes, cause):
    with pytest.raises(InvalidMessage, match=cause):
        PROTOCOL.client(altered(**changes), InlineWorkers())


def test_the_server_refuses_too_little_flooding():
    with pytest.raises(InsecureParameters, match="flooding"):
        PROTOCOL.server(MODEL, altered(flood_bits=50), InlineWorkers())


@pytest.mark.parametrize("backend", ["vector", "seal"])
def test_workers_fit_the_cores_and_the_ram(backend):
    [protocol] = registry.with_scheme_options([PROTOCOL], backend, None)
    descriptor = protocol.describe(declaration(3952, 500, 1))
    lanes, most = (
        protocol.instance(descriptor).lanes,
        protocol.server_workers(descriptor, 64, 10**11),
    )
    assert protocol.server_workers(descriptor, 1, 10**11) == 1
    assert protocol.server_workers(descriptor, 64, 10**8) == 1
    if backend == "seal":
        assert protocol.server_processes(descriptor, most) == most == lanes > 1
    else:
        assert protocol.server_processes(descriptor, most) == 1 < lanes < most
