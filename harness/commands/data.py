"""List, fetch and describe the datasets."""

from argparse import ArgumentParser, Namespace

from harness.commands import Report, options, runs
from harness.progress import Progress
from reports.datasets import screen as dataset_screens


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(name: str, summary: str) -> ArgumentParser:
        return actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    listing = action("list", "show every named dataset, and whether it is on this machine")
    options.add_data_dir(listing)
    runs(listing, _list)

    fetch = action("fetch", "download a MovieLens set and verify its checksum")
    fetch.add_argument("name", metavar="NAME", help="ml1m, ml100k or ml-latest-small")
    options.add_data_dir(fetch, "the folder to put it in (default: the cache)")
    runs(fetch, _fetch)

    describe = action("describe", "count what a dataset holds, and show how a file is read")
    describe.add_argument("dataset", metavar="NAME|FILE", help=options.DATASET_HELP)
    options.add_data_dir(describe)
    options.add_reading(describe)
    options.add_seed(describe)
    runs(describe, _describe)


def _list(arguments: Namespace, progress: Progress) -> Report:
    from harness.studies import datasets

    record = datasets.listing(arguments.data_dir)
    return record, dataset_screens.render_list(record)


def _fetch(arguments: Namespace, progress: Progress) -> Report:
    from harness.studies import datasets

    record = datasets.fetch(arguments.name, arguments.data_dir, progress)
    return record, dataset_screens.render_fetch(record)


def _describe(arguments: Namespace, progress: Progress) -> Report:
    from harness.studies import datasets

    record = datasets.describe(datasets.chosen(arguments, progress))
    return record, dataset_screens.render_description(record)
