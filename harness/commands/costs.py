"""Rebuild the paper's cost tables: one metered, checked query for each protocol, scheme and
dataset shape, on seeded synthetic weights. --check holds the costs against a stored baseline."""

import math
import os
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from functools import partial
from pathlib import Path

from data.errors import InputError
from harness.commands import Report, options, runs
from harness.progress import Progress
from reports import paper
from reports.costs.record import SCALING_ITEMS
from reports.costs.screen import FORMATS

_ITERATIONS = {"retrain": 2, "retrain-interactive": 1}
"""The most steps that fit the ring of `retrain-once`, and the one that compares with it."""


def configure(parser: ArgumentParser) -> None:
    names = partial(parser.add_argument, nargs="+", action="extend", metavar="NAME")
    names(
        "--dataset", help=f"whose shapes to run; no data is read (default: {' '.join(paper.ITEMS)})"
    )
    names("--protocol", help=options.protocols_help("only these (default: all that are built in)"))
    names("--scheme", help="only these encryption schemes (default: all)")
    count = partial(parser.add_argument, type=options.whole_number(1), metavar="N")
    count(
        "--items",
        nargs="+",
        action="extend",
        help="run at these numbers of items in place of datasets, and fit each cost's exponent",
    )
    count(
        "--repeats",
        default=1,
        help="measure each row N times, in turns, for a median and an interval (default: 1)",
    )
    count("--amortise", help="also give the cost of each query when one Client asks N")
    options.add_iterations(parser, ", ".join(f"{n} for {name}" for name, n in _ITERATIONS.items()))
    options.add_scheme_settings(parser)
    options.add_model(parser, files=True)
    options.add_dim(parser)
    options.add_workers(parser)
    options.add_link(parser)
    options.add_emulate(parser)
    parser.add_argument(
        "--speedups",
        action=BooleanOptionalAction,
        help="time the baselines, and show targets and floors (default: yes, but not with --check "
        "or --items)",
    )
    parser.add_argument(
        "--scaling",
        nargs="?",
        const=SCALING_ITEMS,
        type=options.whole_number(1),
        metavar="ITEMS",
        help="also run each named protocol, or else retrain-once, at ITEMS (default: %(const)s) "
        "and at ten times as many",
    )
    parser.add_argument(
        "--format", choices=list(FORMATS), default="rich", help="(default: %(default)s)"
    )
    action = parser.add_mutually_exclusive_group()
    action.add_argument(
        "--check", action="store_true", help="compare with the baseline; exit 1 on a regression"
    )
    action.add_argument(
        "--update", action="store_true", help="write the rows that are run into the baseline"
    )
    parser.add_argument(
        "--baseline", type=_file, metavar="FILE", help="your own baseline (default: the packaged)"
    )
    parser.add_argument(
        "--time-margin",
        type=_fraction,
        metavar="PERCENT",
        help="with --check, also fail if CPU time, in rotations, rises by more than this",
    )
    runs(parser, _execute)


def _file(text: str) -> Path:
    if not text:
        raise ArgumentTypeError("it is empty; name a file, or leave the flag out")
    return Path(os.path.expanduser(text))


def _fraction(text: str) -> float:
    try:
        percent = float(text.removesuffix("%"))
    except ValueError:
        percent = math.nan
    if not 0 <= percent < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a percentage from 0 up, such as 25")
    return percent / 100


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.metering import relay
    from harness.studies import model_files
    from harness.studies.costs import baseline_file, choices, study
    from harness.studies.costs.measure import Method
    from harness.studies.costs.shapes import QueryShape
    from protocols import registry
    from protocols.models.kinds import KINDS

    if arguments.baseline and not (arguments.check or arguments.update):
        raise InputError("--baseline needs --check or --update.")
    if arguments.time_margin is not None and not arguments.check:
        raise InputError("--time-margin needs --check.")
    if arguments.emulate:
        relay.check(arguments.link)
    kind, file = model_files.chosen(arguments.model, arguments.dim)
    plain = arguments.check or bool(arguments.items)
    speedups = choices.speedups(arguments.speedups, kind, file, plain)
    wanted = registry.Selection.of(arguments, kind)
    dim = arguments.dim or (kind and KINDS[kind].dim) or paper.DIM
    shapes = choices.shapes(arguments.dataset, dim, file, arguments.items or ())
    protocols = registry.resolve(wanted, _ITERATIONS, max(shape.items for shape in shapes))
    scaled = choices.scaled(protocols, wanted, arguments.scaling) if arguments.scaling else []
    if (arguments.check or arguments.update) and not arguments.baseline:
        choices.check_packaged(protocols, file)
    gate = None
    if arguments.check:
        gate = study.Gate(baseline_file.read(arguments.baseline), arguments.time_margin)
    path = baseline_file.destination(arguments.baseline) if arguments.update else None

    record = study.study(
        protocols,
        shapes,
        workers=arguments.workers,
        pinned=baseline_file.read_if_any(path) if path else None,
        gate=gate,
        speedups=speedups,
        scaling=arguments.scaling and QueryShape("1x", arguments.scaling, dim),
        scaled_protocols=scaled,
        method=Method(arguments.link, arguments.emulate, arguments.amortise),
        repeats=arguments.repeats,
        curves=bool(arguments.items),
        progress=progress,
    )
    if path:
        written = baseline_file.update(path, record)
        progress.note(f"Updated {path}" if written else f"Left {path} alone: an output is wrong")
    return record, FORMATS[arguments.format](record)
