"""What the Client decrypts, against the ideal function and the noise that was declared."""

from fractions import Fraction

import numpy as np

from protocols.plugins.outputs import misplaced
from sim.audits.seen import Answered, Output, Stopped
from sim.evidence.audit import Audit
from sim.evidence.findings import Log
from sim.evidence.samples import Sample
from sim.scenarios.scenario import Scenario
from sim.testbed.faults import PartyFault


def noise_reach(scenario: Scenario) -> int:
    """The largest integer of output noise."""
    declared = scenario.declared
    return int(Fraction(declared.output_noise) * scenario.protocol.denominator(declared))


@Audit(
    "output-noise",
    "reply",
    "server",
    claim="Declared output noise is added, uniform and fresh",
    cause="the noise is dropped, narrowed, or drawn from a seed that is kept",
    remedy="Draw new noise for each answer, and add it to every output",
    applies=lambda scenario: not scenario.protocol.no_noise,
)
def output_noise(seen: Answered, log: Log) -> None:
    reach = noise_reach(seen.scenario)
    for noise in seen.exchange.server.noises if reach else ():
        within = noise is not None and max(map(abs, noise)) <= reach
        if log.require(within, "its noise is missing, or beyond what was declared") and noise:
            sample = Sample(log, "the output noise")
            sample.long_below([e + reach for e in noise], 2 * reach + 1)
            sample.fresh(np.array([e % 2**16 for e in noise]), min(16, reach.bit_length() / 2))


@output_noise.also
def _is_added(seen: Output, log: Log) -> None:
    if seen.noise and any(seen.noise):
        text = "the output is the ideal function's, without the noise that was declared"
        if not log.moved("server", log.place.message).require(seen.output != seen.ideal, text):
            raise Stopped


@Audit(
    "completion",
    "output",
    "both",
    claim="Each query ends with the ideal function's output",
    cause="a fault in that party, which may hide others until it is mended",
    remedy="Mend it until `run` passes at this size",
    shows_leak=False,
)
def completion(seen: Output, log: Log) -> None:
    protocol, ideal = seen.scenario.protocol, seen.ideal
    if seen.noise:
        ideal = [x + e for x, e in zip(ideal, seen.noise, strict=True)]
    reach = (protocol.tolerance or 0) * protocol.denominator(seen.scenario.declared)
    pairs = enumerate(zip(seen.output, ideal, strict=False))
    wrong = [index for index, (a, b) in pairs if abs(a - b) > reach]
    if seen.scores is not None:
        wrong = misplaced(seen.output, seen.scores, protocol.tolerance or 0)
    text = f"{len(wrong):,} outputs are not the ideal function's, the first at {wrong[:1]}"
    if not log.require(len(seen.output) == len(ideal) and not wrong, text):
        raise Stopped


@completion.also
def _broke_down(fault: PartyFault, log: Log) -> None:
    log.moved(fault.party, log.place.message).require(False, fault.text)
