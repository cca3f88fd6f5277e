"""The part of `security` that is about the users whom the model was trained on."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd
from msgspec import structs

import data.datasets
from data.datasets import Dataset
from data.errors import InputError
from data.ratings import Ratings, Scale
from data.split import split
from harness.progress import Progress
from harness.studies import datasets, public_list, run
from harness.studies.model_files import ModelFile, on_catalogue
from protocols.interface import Protocol
from protocols.models import privacy, storage
from protocols.models.kind import AnyModel, Options
from protocols.models.kinds import KINDS, check_private, kind_of
from protocols.models.privacy import Guarantee, Mechanism
from protocols.workers import Map, in_turn
from reports.security.membership import Attack, Membership
from reports.units import counted
from sim.attacks.membership import experiment
from sim.attacks.membership.targets import joined, too_few, whole_rows
from sim.attacks.private_training import checks
from sim.attacks.private_training.trainers import Trainer


@dataclass(frozen=True)
class Request:
    """What the flags ask for."""

    shadows: int | None = None
    """0 skips the attack, and None takes the default."""
    guarantee: Guarantee | None = None
    """Train with this, and audit that training."""
    members: Dataset | None = None
    non_members: Dataset | None = None

    def __post_init__(self) -> None:
        if self.shadows and (self.shadows < experiment.SHADOWS or self.shadows % 2):
            raise InputError(f"--shadows must be 0, or even and at least 4, not {self.shadows}.")
        if (self.members is None) != (self.non_members is None):
            raise InputError("--members and --non-members go together. Give both.")
        if self.members and self.shadows == 0:
            raise InputError("--shadows 0 skips the attack that --members is for. Leave one out.")

    @property
    def is_explicit(self) -> bool:
        return bool(self.shadows or self.guarantee or self.members)

    def beside(self, queries: int | None) -> Request:
        """`--queries 0` skips this attack on the output too, unless a flag asks for it."""
        return replace(self, shadows=0) if queries == 0 and not self.is_explicit else self


def study(
    request: Request,
    protocols: Sequence[Protocol],
    dataset: Dataset | None,
    small: Callable[[], Dataset],
    options: Options,
    model_file: ModelFile | None,
    elsewhere: Map | None,
    progress: Progress,
) -> Membership | None:
    """None if nothing is asked for and no guarantee is declared. Without a `dataset` or a model
    file it attacks a model of the `small` one."""
    _check(request, protocols, model_file)
    guarantee = model_file.model.guarantee if model_file else request.guarantee
    found = Membership(
        epsilon=guarantee.epsilon if guarantee else None,
        delta=guarantee.delta if guarantee else None,
    )
    shadows = experiment.SHADOWS if request.shadows is None else request.shadows
    # What an output gives away does not depend on the scheme.
    protocols = list({(each.name, each.kind): each for each in protocols}.values())
    attack = _Attacker(protocols, shadows, elsewhere or in_turn, progress)
    began = time.perf_counter()
    if not shadows:
        if not guarantee:
            return None
        found = structs.replace(found, not_measured="--shadows 0 or --queries 0 skipped it")
    elif model_file:
        attack = replace(attack, sceptic=bool(guarantee))
        found = _on_file(found, attack, request, model_file.model, options)
    elif not all(KINDS[protocol.kind].trainable for protocol in protocols):
        found = structs.replace(found, not_measured="an imported model must be given as a file")
    else:
        if not dataset:
            attack = replace(attack, elsewhere=in_turn)
        found = _on_dataset(found, attack, request, dataset or small(), options)
    if found.attacks:
        found = structs.replace(found, wall_s=time.perf_counter() - began)
    if request.guarantee:
        progress.step("Auditing private training")
        trainer = Trainer(KINDS[protocols[0].kind], read_publicly, Mechanism(request.guarantee))
        passed, controls = checks.audit(trainer)
        found = structs.replace(found, training_checks=passed, training_controls=controls)
    return found


def _check(request: Request, protocols: Sequence[Protocol], model_file: ModelFile | None) -> None:
    if request.members and not model_file:
        raise InputError("--members is for a model file. Give one in --model, or use --dataset.")
    if request.guarantee and model_file:
        raise InputError("A model file declares its own epsilon. Leave out --epsilon.")
    for protocol in protocols if request.guarantee else ():
        check_private(KINDS[protocol.kind])
    if request.members and model_file and model_file.model.guarantee:
        privacy.check_installed()


@dataclass(frozen=True)
class _Attacker:
    protocols: Sequence[Protocol]
    shadows: int
    elsewhere: Map
    progress: Progress
    sceptic: bool = False

    def __call__(
        self, kind: str, model: AnyModel, members: Ratings, non_members: Ratings, options: Options
    ) -> list[Attack]:
        self.progress.step(f"Attacking the training users of {kind}")
        return experiment.run(
            [protocol for protocol in self.protocols if protocol.kind == kind],
            model,
            members,
            non_members,
            options,
            self.elsewhere,
            shadows=self.shadows,
            sceptic=self.sceptic,
            progress=lambda done, total: self.progress.advance(done, total, f"{done} of {total}"),
        )


def _on_dataset(
    found: Membership, attack: _Attacker, request: Request, dataset: Dataset, options: Options
) -> Membership:
    """The Server's users are the members, and the Clients, with their whole rows, are not."""
    parts = split(dataset.ratings, options.seed)
    clients, attacks = whole_rows(dataset.ratings, parts.fed), []
    if reason := too_few(parts.server, clients):
        return _unmeasured(found, request, reason)
    for name in dict.fromkeys(protocol.kind for protocol in attack.protocols):
        kind = KINDS[name]
        if request.guarantee:
            attack.progress.step("Training privately")
            model = kind.train_privately(parts.server, Mechanism(request.guarantee), options.dim)
        else:
            path = run.train(kind, parts, options, dataset.synthetic, attack.progress)
            model = storage.load(path)
        attacks += attack(name, model, parts.server, clients, options)
    summary = datasets.summary(dataset)
    return structs.replace(found, dataset=summary, shadows=attack.shadows, attacks=tuple(attacks))


def _on_file(
    found: Membership, attack: _Attacker, request: Request, model: AnyModel, options: Options
) -> Membership:
    if not (request.members and request.non_members):
        needs = "a model file needs --members, its training ratings, and --non-members"
        return _unmeasured(found, request, needs)
    given = request.members, request.non_members
    members, non_members = (on_catalogue(each.ratings, model.catalogue) for each in given)
    if shared := set(members.user_ids) & set(non_members.user_ids):
        raise InputError(
            f"--members and --non-members share {counted(len(shared), 'user id')}, such as "
            f"{min(shared)[:40]!r}. Divide the ratings by user, and not by row."
        )
    if reason := too_few(members, non_members):
        return _unmeasured(found, request, reason)
    kind = kind_of(model)
    options = Options(model.dim if kind.dim else None, options.seed)
    both = Dataset(
        " and ".join(each.name for each in given),
        joined(members, non_members),
        any(each.synthetic for each in given),
        "",
        (),
    )
    attacks = tuple(attack(kind.name, model, members, non_members, options))
    return structs.replace(
        found, dataset=datasets.summary(both), shadows=attack.shadows, attacks=attacks
    )


def _unmeasured(found: Membership, request: Request, reason: str) -> Membership:
    if request.shadows or request.members:
        raise InputError(f"Membership cannot be measured: {reason}.")
    return structs.replace(found, not_measured=reason)


def read_publicly(table: pd.DataFrame, titles: pd.DataFrame, scale: Scale) -> Ratings:
    """As `train --epsilon` reads its files."""
    return public_list.load(partial(data.datasets.load, table), table, titles, scale, None).ratings
