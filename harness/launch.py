"""Run one query between two metered processes."""

from collections.abc import Callable
from pathlib import Path

from data.ratings import Row
from harness.outcome import Outcome
from protocols.interface import Protocol


def run_query(
    protocol: Protocol,
    model_path: Path,
    row: Row,
    *,
    workers: int | None = None,
    max_ram: int = 2_000_000_000,
    timeout: float | None = None,
    on_phase: Callable[[str, str], None] | None = None,
    output_noise: float = 0.0,
) -> Outcome:
    """Start a Server on the model and a Client on the row, and meter their one query.

    `workers` caps each party's cores, and `timeout` the whole run's seconds. `on_phase` is called
    with ("client" or "server", phase) as each phase begins: start, load, prepare, keygen, encrypt,
    evaluate, sanitise, decrypt. Raises `PartyError`, or `InputError` for a party's bad input.
    """
    raise NotImplementedError
