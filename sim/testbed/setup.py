"""What both parties of a bench are told."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from protocols.descriptor import Declaration, Descriptor
from protocols.interface import Protocol
from sim.schemes.base import Traits, Watcher


@dataclass(frozen=True, eq=False)
class Setup:
    protocol: Protocol
    declared: Declaration
    traits: Traits
    watcher: Callable[[], Watcher]
    """This and `traits` are the scheme's, whose arithmetic a party's process need not load."""
    step_limit_s: float = 600.0
    """A party that takes longer over one step has hung."""
    deployed: Protocol | None = None
    """If set, the parties use their own worker processes, and the Server offers this as `serve`
    does. `protocol` is then its first release's version, where it has one."""

    @cached_property
    def descriptor(self) -> Descriptor:
        return self.protocol.describe(self.declared)

    @property
    def counts_draws(self) -> bool:
        """Whether all of each party's work stays in its own process, where its draws are seen."""
        return not self.deployed
