"""Rebuild the paper's accuracy tables, in the clear: RMSE and the quality of the top ten, for each
model on the paper's split. Finished cells are cached, so an interrupted study resumes."""

from argparse import ArgumentParser, Namespace

from harness.commands import Result, options, runs
from harness.progress import Progress
from reports import paper
from reports.accuracy.record import FULL
from reports.accuracy.screen import FORMATS


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--dataset", required=True, metavar="NAME|FILE", help=options.DATASET_HELP)
    options.add_data_dir(parser)
    options.add_reading(parser)
    parser.add_argument(
        "--models",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="only these rows, such as cryptorec,cryptorec-plus,i-autorec (default: all)",
    )
    parser.add_argument(
        "--repeats",
        type=options.whole_number(1),
        default=paper.REPEATS,
        metavar="N",
        help="how many splits, seeded from --seed up (default: the paper's %(default)s)",
    )
    options.add_seed(parser)
    parser.add_argument(
        "--dim",
        type=options.whole_number(1),
        metavar="D",
        help="the dimension of the CryptoRec models "
        f"(default: each one's own, which for the paper's is {paper.DIM})",
    )
    parser.add_argument(
        "--workers",
        type=options.whole_number(1),
        metavar="N",
        help="how many cells run at once (default: one for each core)",
    )
    options.add_cluster(parser, "cells")
    parser.add_argument(
        "--grid",
        action="store_true",
        help="also search the paper's 36 settings, on the Server's own users, in every repeat",
    )
    parser.add_argument(
        "--plots",
        type=options.folder,
        metavar="DIR",
        help=f"draw three figures there; needs matplotlib, and adds the row {FULL}",
    )
    parser.add_argument(
        "--format", choices=list(FORMATS), default="rich", help="(default: %(default)s)"
    )
    runs(parser, _execute)


def add_training(parser: ArgumentParser) -> None:
    """For a sweep alone, whose table states them beside each result."""
    from protocols.models.cryptorec.model import ETA, LAMBDA

    parser.add_argument("--eta", type=float, default=ETA)
    parser.add_argument("--lambda", dest="lam", type=float, default=LAMBDA)


def _execute(arguments: Namespace, progress: Progress) -> Result:
    from harness.execution.cluster import connected
    from harness.studies import datasets
    from harness.studies.accuracy import cells, families, figures, study

    words = arguments.models
    models = families.select([*words, FULL] if words and arguments.plots else words)
    folder = figures.prepare(arguments.plots) if arguments.plots else None
    dataset = datasets.chosen(arguments, progress)
    training = {key: value for key, value in vars(arguments).items() if key in ("eta", "lam")}
    plan = study.Plan(
        dataset,
        models,
        arguments.repeats,
        arguments.seed,
        arguments.dim,
        arguments.grid,
        **training,
    )
    with connected(arguments.cluster, arguments.workers, progress) as cluster:
        run = cluster.map if cluster else cells.locally(arguments.workers)
        record = study.study(plan, run, progress)
    if folder:
        record = figures.draw(plan, record, folder, arguments.workers, progress)
    return record, FORMATS[arguments.format](record)
