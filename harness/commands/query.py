"""Get recommendations from a running Server. Your file is matched to its catalogue on this machine,
and only ciphertexts under a fresh key leave it. The Server sees which catalogues you choose."""

from argparse import ArgumentParser, Namespace

from harness.commands import Report, options, runs
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress
from reports import units
from reports.query import screen as query_screen


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "ratings",
        metavar="MY_RATINGS",
        help="a file of item,rating or title,rating rows, or a Letterboxd or IMDb export",
    )
    parser.add_argument(
        "--server", required=True, metavar="ADDRESS", help="such as tcp://127.0.0.1:5555"
    )
    parser.add_argument(
        "--catalogue",
        action="append",
        default=[],
        metavar="NAME",
        help="repeat it to query several, each under its own keys (default: the Server's only one)",
    )
    parser.add_argument(
        "--protocol", metavar="NAME", help="(default: pretrained, or the only one on offer)"
    )
    parser.add_argument(
        "--scheme", metavar="NAME", help="paillier or bfv (default: bfv, if it is on offer)"
    )
    options.add_top(parser)
    parser.add_argument(
        "--only", metavar="FILE", help="item ids, one on each line, to keep the top list to"
    )
    parser.add_argument("--exclude", metavar="FILE", help="item ids to leave out of the top list")
    parser.add_argument(
        "--no-cache",
        action="store_true",
        help="fetch the catalogue and keep no copy, so the Server cannot tell that you came before",
    )
    parser.add_argument(
        "--timeout",
        type=options.seconds,
        metavar="SECONDS",
        help="how long to wait for each of the Server's responses (default: 900)",
    )
    options.add_columns(parser, "item,rating")
    options.add_scale(parser)
    options.add_feedback(parser, "what the Server's model takes")
    options.add_client_keys(parser)
    parser.add_argument(
        "--allow-large-parameters",
        action="store_true",
        help="accept a Server whose parameters make a query far larger than its model needs",
    )
    parser.add_argument(
        "--format", choices=list(query_screen.FORMATS), default="rich", help="(default: rich)"
    )
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.service import query

    inputs = {
        "your ratings file": arguments.ratings,
        "the file of --only": arguments.only,
        "the file of --exclude": arguments.exclude,
        "your key": arguments.key,
        "the Server's key": arguments.server_key,
    }
    refuse_to_overwrite("--json", arguments.json, inputs)
    record = query.study(
        arguments.ratings,
        arguments.server,
        catalogues=arguments.catalogue,
        protocol=arguments.protocol,
        scheme=arguments.scheme,
        top=arguments.top,
        timeout=arguments.timeout,
        columns=arguments.columns,
        scale=arguments.scale,
        feedback=arguments.feedback,
        missing=arguments.missing,
        server_key=arguments.server_key,
        key=arguments.key,
        allow_large_parameters=arguments.allow_large_parameters,
        only=arguments.only,
        exclude=arguments.exclude,
        cache=not arguments.no_cache,
        progress=progress,
    ).record
    # Standard output is then for another program, and whoever runs it must still see these.
    if arguments.format != "rich" or arguments.json == "-":
        label = [query_screen.SYNTHETIC] if record.synthetic else []
        if any(each.scores == "ranks" for each in record.catalogues):
            label.append(f"Scores are {units.meaning('ranks')}.")
        for line in (*label, *record.warnings, *query_screen.unmatched_lines(record)):
            progress.note(line)
    return record, query_screen.FORMATS[arguments.format](record)
