"""Run every experiment on some protocols and on their broken variants."""

from collections.abc import Callable, Sequence

from protocols.interface import Protocol
from sim.results import Results
from sim.scenario import Scenario


def run(
    protocols: Sequence[Protocol],
    *,
    trials: int,
    controls: bool | int,
    workers: int,
    scenario: Scenario | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """`controls` is how many trials the broken variants get: True for `trials`, False for none.

    `scenario` is `Scenario.small()` unless given. `progress` is told the jobs done and their total.
    """
    raise NotImplementedError
