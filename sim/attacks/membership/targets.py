"""Who is attacked, and whom each attacker's shadow models are trained on."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from data.ratings import Indices, Ratings
from reports.security.membership import Attacker
from sim.attacks.membership.scores import Flags

_MOST_EACH = 600
_LEAST_USERS = 30
"""Of either side. Half of the non-members are targets, and the others the outsider's sample."""


def too_few(members: Ratings, non_members: Ratings) -> str | None:
    """Why these users allow no experiment, if they do not."""
    inside, outside = len(members.user_ids), len(non_members.user_ids)
    if min(inside, outside) >= _LEAST_USERS:
        return None
    return (
        f"it needs {_LEAST_USERS} users who were trained on and {_LEAST_USERS} who were not, and "
        f"there are {inside:,} and {outside:,}"
    )


def whole_rows(ratings: Ratings, of: Ratings) -> Ratings:
    """All that `ratings` holds of the users in `of`. A shorter row would give a non-member away."""
    return ratings.of_users(np.flatnonzero(np.isin(ratings.user_ids, of.user_ids)))


def joined(first: Ratings, second: Ratings) -> Ratings:
    return Ratings(
        first.catalogue,
        first.user_ids + second.user_ids,
        np.concatenate([first.starts, second.starts[1:] + len(first)]),
        np.concatenate([first.items, second.items]),
        np.concatenate([first.values, second.values]),
    )


@dataclass(frozen=True, eq=False)
class Targets:
    """Each array holds indices of users in `everyone`."""

    everyone: Ratings
    members: Indices
    non_members: Indices
    kept: Indices
    """The members whose ratings the model itself holds."""
    samples: dict[Attacker, Indices]
    training_size: int

    @classmethod
    def draw(
        cls,
        members: Ratings,
        non_members: Ratings,
        kept_ids: Collection[str],
        rng: np.random.Generator,
    ) -> Self:
        """Members and non-members are drawn alike, so only the model tells them apart."""
        everyone, size = joined(members, non_members), len(members.user_ids)
        is_kept = np.isin(members.user_ids, list(kept_ids))
        inside = rng.permutation(np.flatnonzero(~is_kept & (members.counts > 0)))
        outside = size + rng.permutation(len(non_members.user_ids))
        each = min(_MOST_EACH, len(inside), len(outside) // 2)
        samples: dict[Attacker, Indices] = {
            "outsider": outside[each:],
            "informed": np.concatenate([inside[each:], outside[each:]]),
        }
        return cls(everyone, inside[:each], outside[:each], np.flatnonzero(is_kept), samples, size)

    @property
    def users(self) -> Indices:
        return np.concatenate([self.members, self.non_members, self.kept])

    def halves(self, shadows: int, rng: np.random.Generator) -> Flags:
        """For each shadow model, the targets that it is trained on. Each pair covers all once."""
        count = len(self.users)
        first = [rng.permutation(count) < count // 2 for _ in range(shadows // 2)]
        return np.array([half for each in first for half in (each, ~each)])

    def training_set(self, attacker: Attacker, half: Flags, rng: np.random.Generator) -> Ratings:
        """As large as the real one, if the attacker's sample allows."""
        others = rng.permutation(self.samples[attacker])[: max(0, self.training_size - half.sum())]
        return self.everyone.of_users(rng.permutation(np.concatenate([self.users[half], others])))

    def popularity(self, attacker: Attacker) -> Indices:
        known = self.everyone.of_users(np.concatenate([self.users, self.samples[attacker]]))
        return np.bincount(known.items, minlength=len(known.catalogue))
