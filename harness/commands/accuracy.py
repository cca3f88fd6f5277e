"""Rebuild the paper's accuracy tables, in the clear: RMSE and the quality of the top ten, for each
model on the paper's split. Finished cells are cached, so an interrupted study resumes."""

from argparse import ArgumentParser, Namespace

from harness.commands import Report, options, runs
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
    options.add_dim(
        parser,
        "the dimension of the CryptoRec models "
        f"(default: each one's own, which for the paper's is {paper.DIM})",
    )
    options.add_workers(parser, "how many cells run at once (default: one for each core)")
    for flag, name, default in ("--eta", "eta", paper.ETA), ("--lambda", "lam", paper.LAMBDA):
        parser.add_argument(
            flag,
            dest=name,
            type=float,
            default=default,
            metavar="X",
            help="for training the paper's model (default: the paper's %(default)g)",
        )
    options.add_cluster(parser, "cells")
    parser.add_argument(
        "--grid",
        action="store_true",
        help="also search the paper's 36 settings, on the Server's own users, in every repeat",
    )
    options.add_guarantee(
        parser,
        "also train ease with each of these levels of differential privacy, and attack its "
        "training users (default: none, or 1 4 8 with --plots)",
        "+",
    )
    parser.add_argument(
        "--plots",
        type=options.folder,
        metavar="DIR",
        help=f"draw the figures there; adds the row {FULL}",
    )
    parser.add_argument(
        "--format", choices=list(FORMATS), default="rich", help="(default: %(default)s)"
    )
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from msgspec.structs import replace

    from harness.execution.choice import executor
    from harness.studies import datasets
    from harness.studies.accuracy import families, figures, privacy, study

    words = arguments.models
    models = families.select([*words, FULL] if words and arguments.plots else words)
    folder = figures.prepare(arguments.plots) if arguments.plots else None
    guarantees = privacy.guarantees(arguments.epsilon, arguments.delta, bool(folder), progress)
    dataset = datasets.chosen(arguments, progress)
    plan = study.AccuracyPlan(
        dataset,
        models,
        arguments.repeats,
        arguments.seed,
        arguments.dim,
        arguments.grid,
        arguments.eta,
        arguments.lam,
    )
    with executor(arguments.cluster, arguments.workers, progress) as tasks:
        record = study.study(plan, tasks.map, progress)
        record = replace(record, privacy=privacy.points(plan, guarantees, tasks.map, progress))
    if folder:
        record = figures.draw(plan, record, folder, arguments.workers, progress)
    return record, FORMATS[arguments.format](record)
