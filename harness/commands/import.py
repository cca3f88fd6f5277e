"""Make a model file of item factors, or an item-by-item matrix, that another library trained. It
reports what cutting the rank and rounding the weights changed, and scores it on --ratings."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields

from harness.commands import Report, options, runs
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress
from reports.importing import screen

_FILES = {
    "--items": "the item ids, in the order of the rows: a list, a table or a .npy file "
    "(default: those beside the weights)",
    "--factors": "a row of factors for each item: .npy, .npz, FILE.npz:NAME or a table",
    "--matrix": "or an item-by-item matrix, dense or sparse, whose row i scores every item for "
    "whoever has item i",
    "--biases": "a number for each item, added to its score",
    "--ratings": "real users, to shape the rank cut and to score the model",
}


def configure(parser: ArgumentParser) -> None:
    for flag, purpose in _FILES.items():
        parser.add_argument(flag, metavar="FILE", help=purpose)
    parser.add_argument("--out", required=True, metavar="MODEL", help="the .npz file to write")
    options.add_titles(parser)
    options.add_data_dir(parser)
    options.add_columns(parser)
    parser.add_argument("--missing", metavar="VALUE", help="the codes in --ratings for not rated")
    parser.add_argument(
        "--scores",
        choices=("ranks", "stars"),
        default="ranks",
        help="stars for factors that predict ratings, as SVD's do (default: %(default)s)",
    )
    parser.add_argument(
        "--feedback",
        choices=("ratings", "counts", "clicks"),
        help="what a Client gives (default: clicks, or ratings with --scale or --scores stars)",
    )
    parser.add_argument("--scale", metavar="LOW,HIGH[,STEP]", help="of her ratings (default: 1,5)")
    options.add_dim(parser, "the rank to cut to (default: the factors' own, or 256 for a matrix)")
    parser.add_argument(
        "--regularisation",
        type=float,
        metavar="X",
        help="the ridge penalty of a Client's factors (default: 0.01; estimated for stars)",
    )
    options.add_seed(parser)
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from data.weights.files import located
    from harness.service import importing, train

    flags = vars(arguments)
    paths = {flag: flags[flag[2:]] for flag in (*_FILES, "--titles")}
    inputs = {f"the file of {flag}": path and located(path)[0] for flag, path in paths.items()}
    refuse_to_overwrite("--out", arguments.out, inputs)
    refuse_to_overwrite("--json", arguments.json, inputs | {"the model file": arguments.out})
    request = importing.ImportRequest(
        **{f.name: flags[f.name] for f in fields(importing.ImportRequest)}
    )
    out = train.destination(arguments.out)
    record = importing.study(request, out, progress)
    return record, screen.render(record, arguments.out)
