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
from sim.testbed.setup import Setup

AUDITS = tuple(
    declared_in(
        outputs, keys, queries, replies, views, randomness, envelope, searches, time, commands
    )
)


def audits_for(setup: Setup) -> list[Audit]:
    every = (audit for audit in (*AUDITS, *setup.scheme_type.audits) if audit.applies(setup))
    return sorted(every, key=lambda audit: PROPERTIES.index(audit.topic))
