"""Run one private query between a Client and a Server process, meter it, and check its output
against the ideal function. The model is trained on first use and then cached."""

from argparse import ArgumentParser, Namespace

from harness.commands import Report, options, runs
from harness.progress import Progress
from parties.process.resources import DEFAULT_MAX_RAM
from reports.run import screen as run_screen


def configure(parser: ArgumentParser) -> None:
    options.add_protocol(parser)
    options.add_iterations(parser)
    options.add_scheme_settings(parser)
    options.add_model(parser, files=True)
    parser.add_argument(
        "--dataset", metavar="NAME|FILE", help=f"{options.DATASET_HELP}; a model file needs none"
    )
    options.add_data_dir(parser)
    options.add_reading(parser)
    options.add_dim(parser)
    parser.add_argument(
        "--user",
        metavar="ID",
        help="the Client (default: the one who feeds the median number of ratings)",
    )
    options.add_seed(parser)
    options.add_workers(parser)
    parser.add_argument(
        "--max-ram",
        type=options.byte_count,
        default=DEFAULT_MAX_RAM,
        metavar="SIZE",
        help="the Server's RAM limit, such as 2e9 or 500MB; retrain-once fails its check "
        "unless it stays under this (default: 2GB)",
    )
    parser.add_argument(
        "--timeout",
        type=options.seconds,
        metavar="SECONDS",
        help="give up on a query that takes longer; training is not counted",
    )
    options.add_output_noise(parser)
    options.add_link(parser)
    options.add_emulate(parser)
    options.add_top(parser)
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.studies import datasets, model_files, run
    from protocols import registry
    from protocols.models.kind import Options

    kind, model_file = model_files.chosen(arguments.model, arguments.dim)
    able = registry.resolve(registry.Selection.of(arguments, kind))
    training = Options(arguments.dim, arguments.seed)
    dataset = None if arguments.dataset is None else datasets.chosen(arguments, progress)
    record = run.study(
        model_files.protocol_for(able, model_file, dataset, arguments.backend, arguments.key_bits),
        dataset,
        training,
        model_file=model_file,
        user=arguments.user,
        workers=arguments.workers,
        max_ram=arguments.max_ram,
        timeout=arguments.timeout,
        output_noise=arguments.output_noise,
        top=arguments.top,
        link=arguments.link,
        emulate=arguments.emulate,
        progress=progress,
    )
    return record, run_screen.render(record)
