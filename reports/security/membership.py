"""The part of the record of `security` that is about the users whom the model was trained on."""

from typing import Literal

from msgspec import Struct

from reports.datasets.record import DatasetSummary

Attacker = Literal["outsider", "informed", "sceptic"]
"""Beside the targets' rows, an outsider's sample holds only users who were not trained on. An
informed attacker's holds every user, and does not say who was trained on. A sceptic is
informed, and trains his shadow models without the privacy that a model file declares."""

FALSE_POSITIVES = 0.01
CONFIDENCE = 0.95
"""Of each interval."""
BOUND_CONFIDENCE = 0.999
"""Of the lower bound on epsilon, which can fail a run."""


class Exposure(Struct, frozen=True, kw_only=True):
    """How well the attack tells some members from some non-members."""

    members: int
    non_members: int
    auc: float
    auc_interval: tuple[float, float]
    tpr: float | None
    """The share of these members who score above all but `FALSE_POSITIVES` of all non-members.
    None if the non-members are too few to set that threshold."""
    tpr_interval: tuple[float, float] | None


class Band(Exposure, frozen=True, kw_only=True):
    """The targets whose number of ratings lies in one range."""

    least_ratings: int
    most_ratings: int | None


class Attack(Exposure, frozen=True, kw_only=True):
    """One attacker against one protocol's output, which is the same under every scheme."""

    protocol: str
    model: str
    attacker: Attacker
    sample: int
    """The users that the attacker holds beside the targets."""
    epsilon_lower: float
    """With `BOUND_CONFIDENCE`, the model has no differential privacy at a smaller epsilon."""
    by_ratings: tuple[Band, ...]
    tau_users: Exposure | None
    """The users whose ratings the model keeps, against all non-members. They count nowhere else."""


class TrainingCheck(Struct, frozen=True, kw_only=True):
    name: str
    passed: bool
    measured: str


class TrainingControl(Struct, frozen=True, kw_only=True):
    """A broken variant of private training."""

    name: str
    must_fail: tuple[str, ...]
    failed: tuple[str, ...]

    @property
    def caught(self) -> bool:
        return set(self.must_fail) <= set(self.failed)


class Membership(Struct, frozen=True, kw_only=True):
    epsilon: float | None
    delta: float | None
    """These two are what the model declares, if anything."""
    dataset: DatasetSummary | None = None
    shadows: int = 0
    """The shadow models that each attacker trained."""
    attacks: tuple[Attack, ...] = ()
    wall_s: float | None = None
    """Of the attacks, with the training of any model that was not cached."""
    not_measured: str | None = None
    """Why there are no attacks, if there are none."""
    training_checks: tuple[TrainingCheck, ...] = ()
    training_controls: tuple[TrainingControl, ...] = ()

    @property
    def refuting(self) -> list[Attack]:
        return [each for each in self.attacks if self.epsilon and each.epsilon_lower > self.epsilon]

    @property
    def failures(self) -> list[str]:
        return [
            *(
                f"The model declares epsilon {self.epsilon:g}, and the {each.attacker} attack on "
                f"{each.protocol} shows at least {each.epsilon_lower:.2f}."
                for each in self.refuting
            ),
            *(
                f"Private training fails its check of {each.name}: {each.measured}."
                for each in self.training_checks
                if not each.passed
            ),
            *(
                f"The control `{each.name}` of private training escaped."
                for each in self.training_controls
                if not each.caught
            ),
        ]

    @property
    def warnings(self) -> list[str]:
        return [f"Membership was not measured: {self.not_measured}."] if self.not_measured else []
