"""The flags of `security` for its membership experiment."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from harness.commands import options
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress

if TYPE_CHECKING:
    from harness.studies.security.membership import Request


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--shadows",
        type=options.whole_number(0),
        metavar="N",
        help="shadow models for each attacker on the training users; 0 skips that attack "
        "(default: 4, or 0 with --queries 0)",
    )
    parser.add_argument(
        "--members", metavar="FILE", help="the ratings that the model file was trained on"
    )
    parser.add_argument(
        "--non-members", metavar="FILE", help="those of like users, whom that model never saw"
    )
    options.add_guarantee(
        parser, "attack the training users of a model with this privacy, and audit its training"
    )


def request(flags: Namespace, progress: Progress) -> Request:
    from harness.studies import datasets
    from harness.studies.security.membership import Request
    from protocols.models import privacy

    files = {"the members' file": flags.members, "the non-members' file": flags.non_members}
    refuse_to_overwrite("--json", flags.json, files)
    each = (Namespace(**vars(flags) | {"dataset": name}) for name in files.values())
    members, non_members = (
        None if one.dataset is None else datasets.chosen(one, progress) for one in each
    )
    guarantee = privacy.requested(flags.epsilon, flags.delta)
    return Request(flags.shadows, guarantee, members, non_members)
