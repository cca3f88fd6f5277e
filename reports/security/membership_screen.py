"""The section of `security`'s report on the training users."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from reports import units
from reports.layout import note, table, verdict
from reports.security.membership import (
    BOUND_CONFIDENCE,
    CONFIDENCE,
    FALSE_POSITIVES,
    Attack,
    Band,
    Exposure,
    Membership,
)
from reports.security.record import SecurityRecord
from reports.text import inert


def section(record: SecurityRecord) -> Iterator[RenderableType]:
    if (found := record.membership) is None:
        return
    data = found.dataset
    models = ", ".join(dict.fromkeys(each.model for each in found.attacks))
    source = f" ({models} on {'synthetic ' * data.synthetic}{data.name})" if data else ""
    yield inert(f"Does one answer show who was trained on?{source}", "bold")
    if stated := units.guarantee(found.epsilon, found.delta):
        outcome = "refutes" if found.refuting else "does not refute"
        tried = f" The attack {outcome} that." if found.attacks else ""
        yield inert(f"The model declares {stated}.{tried}", "bold red" if found.refuting else "")
    else:
        yield Text("The model declares no epsilon, so this is a measurement and not a check.")
    if found.attacks:
        yield from _attacks(found)
    if found.training_checks:
        yield from _training(found)


def _attacks(found: Membership) -> Iterator[RenderableType]:
    rows = table("Attacker", "Members", "AUC", f"TPR at {FALSE_POSITIVES:.0%} FPR", "Epsilon >=")
    subject = None
    for each in found.attacks:
        if subject != (subject := each.protocol):
            rows.add_row(inert(each.protocol, "bold"))
        rows.add_row(f"  {each.attacker}", *_cells(each), f"{each.epsilon_lower:.2f}")
        for label, part in _parts(each):
            rows.add_row(f"    {label}", *_cells(part))
    yield rows
    samples = {each.attacker: each.sample for each in found.attacks}
    sceptic = " So has the sceptic, whose shadows have no noise." * ("sceptic" in samples)
    yield note(
        f"Each attacker has the targets' rows, one answer for each, and {found.shadows} shadow "
        f"models. The outsider also has {samples['outsider']:,} users who were not trained on. "
        f"The informed one has all {samples['informed']:,} others, but not who was trained on."
        f"{sceptic} An AUC of 0.5 is a guess. Intervals are {CONFIDENCE:.0%}, and the bound on "
        f"epsilon {BOUND_CONFIDENCE:.1%}. A better attack may find more."
    )


def _parts(attack: Attack) -> Iterator[tuple[str, Exposure]]:
    if len(attack.by_ratings) > 1:
        yield from ((span(band), band) for band in attack.by_ratings)
    if attack.tau_users:
        yield "tau users", attack.tau_users


def span(band: Band) -> str:
    most = f"-{band.most_ratings}" if band.most_ratings else "+"
    return f"{band.least_ratings}{most} ratings"


def with_interval(value: float | None, interval: tuple[float, float] | None) -> str:
    if value is None or interval is None:
        return "too few"
    return f"{value:.2f} ({interval[0]:.2f}-{interval[1]:.2f})"


def _cells(each: Exposure) -> tuple[str, ...]:
    auc = with_interval(each.auc, each.auc_interval)
    return f"{each.members:,}", auc, with_interval(each.tpr, each.tpr_interval)


def _training(found: Membership) -> Iterator[RenderableType]:
    rows = table("Private training", "Verdict", "Measured", left=(0, 1, 2))
    for check in found.training_checks:
        rows.add_row(
            check.name, Text("holds", "green") if check.passed else verdict(False), check.measured
        )
    for control in found.training_controls:
        outcome = Text("caught", "green") if control.caught else Text("ESCAPED", "bold red")
        rows.add_row(f"control: {control.name}", outcome, ", ".join(control.failed))
    yield Text()
    yield rows
    yield note("These audit this release's trainer, on small synthetic ratings.")
