"""Train a model on all of a dataset's users, and write it to a file for `serve`. An older file
stays whole until the new one is complete."""

from argparse import ArgumentParser, Namespace

from harness.commands import Report, options, runs
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress
from reports.train import screen as train_screen


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="RATINGS", help=options.DATASET_HELP)
    parser.add_argument("--out", required=True, metavar="MODEL", help="the .npz file to write")
    options.add_reading(parser)
    options.add_data_dir(parser)
    options.add_model(parser)
    options.add_dim(parser)
    options.add_guarantee(
        parser,
        "give each user differential privacy, such as 1, 4 or 8; less is more private. Needs "
        "--model ease, and for a file --scale and a public list of the items in --titles",
    )
    options.add_seed(parser)
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.service import train
    from harness.studies import datasets, public_list

    plan = train.plan(
        arguments.model, arguments.dim, arguments.seed, arguments.epsilon, arguments.delta
    )
    inputs = {"the ratings file": arguments.dataset, "the titles file": arguments.titles}
    refuse_to_overwrite("--out", arguments.out, inputs)
    refuse_to_overwrite("--json", arguments.json, inputs | {"the model file": arguments.out})
    out = train.destination(arguments.out)
    dataset = (public_list if plan.guarantee else datasets).chosen(arguments, progress)
    record = train.study(dataset, plan, out, progress)
    return record, train_screen.render(record, arguments.out)
