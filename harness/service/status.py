"""Asking a running Server how it is."""

import time

from msgspec.structs import asdict

from harness.metering import machine
from parties.client import browse, probe
from parties.errors import Refused
from parties.net import wire
from parties.net.transport import Route
from reports.serve.record import StatusRecord


def study(route: Route, timeout: float) -> StatusRecord:
    began = time.perf_counter()
    try:
        health = asdict(probe(route, timeout))
    except Refused as refusal:
        if refusal.reason != "invalid":
            raise
        # A Server of the first release knows no such request.
        health = {"stopping": False, "offers": len(browse(route, timeout)[0].offers)}
    faults = tuple(map(wire.printable, health.pop("faults", ())))
    return StatusRecord(
        response_s=time.perf_counter() - began,
        machine=machine.describe(),
        versions=machine.versions(),
        state="stopping" if health.pop("stopping") else "failing" if faults else "serving",
        faults=faults,
        **{name: value for name, value in health.items() if value != wire.WITHHELD},
    )
