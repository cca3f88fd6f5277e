"""Which audits a protocol gets."""

from reports.security.record import PROPERTIES
from sim.audits import (
    commands,
    envelope,
    keys,
    outputs,
    queries,
    randomness,
    replies,
    searches,
    time,
    views,
)
from sim.evidence.audit import Audit, declared_in
from sim.scenarios.scenario import Scenario

AUDITS = tuple(
    declared_in(
        outputs, keys, queries, replies, views, randomness, envelope, searches, time, commands
    )
)


def audits_for(scenario: Scenario) -> list[Audit]:
    every = (audit for audit in (*AUDITS, *scenario.scheme_type.audits) if audit.applies(scenario))
    return sorted(every, key=lambda audit: PROPERTIES.index(audit.topic))
