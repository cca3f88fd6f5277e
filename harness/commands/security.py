"""Give a verdict on two secrets of each protocol, the Client's ratings and the Server's model. It
audits each party's keys, ciphertexts, randomness, bytes and time, tries to tell its views apart,
and proves on broken variants that it can see a leak. Then it measures how much the answers
themselves give away, of the model and of the users it was trained on."""

from argparse import ArgumentParser, Namespace

from data.errors import InputError
from harness.commands import Report, membership, options, runs
from harness.progress import Progress
from harness.studies.security.defaults import (
    FULL_SIZE_QUERIES,
    FULL_SIZE_TRIALS,
    ITERATIONS,
    QUERIES,
    SMALL_DIM,
    TRIALS,
)
from reports.security import screen as security_screen


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--protocol",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=options.protocols_help("only these (default: all that are built in)"),
    )
    parser.add_argument("--scheme", metavar="NAME", help="only this scheme (default: all)")
    parser.add_argument(
        "--strict", action="store_true", help="exit 4 if a secret is 'not established'"
    )
    options.add_iterations(parser, ITERATIONS)
    options.add_scheme_settings(parser)
    options.add_model(parser, files=True)
    parser.add_argument(
        "--trials",
        type=options.whole_number(0),
        metavar="N",
        help=f"for each experiment; 0 skips them (default: {TRIALS}, or {FULL_SIZE_TRIALS} "
        "with --dataset)",
    )
    parser.add_argument(
        "--control-trials",
        type=options.whole_number(0),
        metavar="N",
        help="for each broken variant; 0 skips them (default: as --trials, or 0 with --dataset)",
    )
    parser.add_argument(
        "--queries",
        type=options.whole_number(0),
        metavar="N",
        help=f"the most spent on copying the model; 0 skips that (default: {QUERIES}, or "
        f"{FULL_SIZE_QUERIES} with --dataset)",
    )
    membership.configure(parser)
    parser.add_argument(
        "--dataset",
        metavar="NAME|FILE",
        help=f"run at full size on {options.DATASET_HELP} (default: small synthetic inputs)",
    )
    options.add_data_dir(parser)
    options.add_reading(parser)
    options.add_dim(
        parser,
        "the trained model's dimension (default: its own with --dataset; without, "
        f"{SMALL_DIM}, and only the copying uses that model)",
    )
    options.add_seed(parser)
    parser.add_argument(
        "--shape-seed",
        type=options.whole_number(0),
        metavar="N",
        help="draw the random shapes and options as an earlier run did (default: a new seed)",
    )
    options.add_workers(parser, "how many trials run at once (default: one for each core)")
    options.add_cluster(parser, "trials")
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.execution.choice import executor
    from harness.studies import datasets, model_files
    from harness.studies.security import study as security
    from protocols import registry
    from protocols.models.kind import Options

    kind, model_file = model_files.chosen(arguments.model, arguments.dim)
    protocols = registry.resolve(registry.Selection.of(arguments, kind), ITERATIONS)
    dataset = None
    if arguments.dataset is not None:
        dataset = datasets.chosen(arguments, progress)
    elif not arguments.members and any(
        vars(arguments)[key] for key in ("feedback", "missing", "columns", "scale", "titles")
    ):
        raise InputError(
            "--feedback, --missing, --columns, --scale and --titles need --dataset FILE."
        )
    with executor(arguments.cluster, arguments.workers, progress) as tasks:
        record = security.study(
            protocols,
            dataset,
            Options(arguments.dim, arguments.seed),
            model_file=model_file,
            trials=arguments.trials,
            control_trials=arguments.control_trials,
            queries=arguments.queries,
            training_users=membership.request(arguments, progress),
            shape_seed=arguments.shape_seed,
            strict=arguments.strict,
            elsewhere=tasks.map,
            progress=progress,
        )
    # With `--json -` there is no screen, and exit code 0 must not pass for a calibrated run.
    for warning in record.warnings:
        progress.note(warning)
    return record, security_screen.render(record)
