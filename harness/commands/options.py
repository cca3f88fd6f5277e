"""Flags that several commands share, and the types of their values."""

import math
import re
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

from harness.metering.link import parse_link
from protocols import built_in
from reports import paper
from reports.meters import Link

ADDRESS = "tcp://127.0.0.1:5555"
DATASET_HELP = "a file of ratings, or a name from `cryptorec data list` such as ml1m or sample"

_SIZE = re.compile(r"(?P<number>.*?)\s*(?:(?P<prefix>[kmgt])(?P<binary>i)?)?b?", re.I | re.S)


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(text)

    return parse


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def seconds(text: str) -> float:
    if not 0 < _number(text) < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a number of seconds above 0")
    return float(text)


def _stars(text: str) -> float:
    if not 0 <= _number(text) <= 1000:
        raise ArgumentTypeError(f"{text!r} is not a number of stars from 0 to 1000")
    return float(text)


def byte_count(text: str) -> int:
    """2e9, 2GB and 2000MB are the same. GiB and MiB are binary."""
    parts = _SIZE.fullmatch(text.strip())
    assert parts, "the pattern matches any text"
    power = "kmgt".index(parts["prefix"].lower()) + 1 if parts["prefix"] else 0
    count: float = _number(parts["number"]) * (1024 if parts["binary"] else 1000) ** power
    if not 1 <= count < 2**63:
        raise ArgumentTypeError(f"{text!r} is not a size such as 2e9, 2GB or 500MB")
    return round(count)


def folder(text: str) -> Path:
    if not text:
        raise ArgumentTypeError("it is empty; name a folder, or leave the flag out")
    return Path(text)


def _link(text: str) -> Link:
    try:
        return parse_link(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def protocols_help(purpose: str = "") -> str:
    """All that `--protocol` takes, after what the flag is for."""
    return (
        f"{purpose}{': ' * bool(purpose)}{', '.join(built_in.CLASSES)}; a plug-in, as "
        "FILE.py:Class or package.module:Class; or two outside programs, as FILE.toml"
    )


def add_protocol(parser: ArgumentParser) -> None:
    parser.add_argument("--protocol", required=True, metavar="NAME", help=protocols_help())
    parser.add_argument(
        "--scheme", metavar="NAME", help="the encryption scheme (default: the protocol's own)"
    )


def add_model(parser: ArgumentParser, *, files: bool = False) -> None:
    parser.add_argument(
        "--model",
        metavar="NAME|FILE" if files else "NAME",
        help="cryptorec, the paper's; the more accurate cryptorec-plus; ease, for a top ten; or "
        f"item-knn{'; or a file from train or import' * files} (default: the paper's)",
    )


def add_data_dir(
    parser: ArgumentParser,
    purpose: str = "where the dataset is (default: CRYPTOREC_DATA_DIR, then downloads)",
) -> None:
    # No default: with --data-dir a missing dataset is an error, and with the variable it is not.
    parser.add_argument("--data-dir", type=folder, metavar="DIR", help=purpose)


def add_columns(parser: ArgumentParser, example: str = "user,item,rating") -> None:
    roles = example.split(",")
    parser.add_argument(
        "--columns",
        metavar="COLUMNS",
        help=f"what the file's columns hold: in order, such as {example} (_ skips one), or by "
        f"heading or number, such as {roles[0]}=who,{roles[-1]}=3 (default: recognised)",
    )


def add_scale(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--scale",
        metavar="LOW,HIGH[,STEP]",
        help="the scale of the file's ratings, such as 1,10 or 0.5,5,0.5 (default: inferred)",
    )


def add_titles(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--titles",
        type=Path,
        metavar="FILE",
        help="the items' titles: id,title rows, or MovieLens's movies.csv, movies.dat or u.item",
    )


def add_feedback(parser: ArgumentParser, default: str = "ratings") -> None:
    parser.add_argument(
        "--feedback",
        choices=("ratings", "counts", "clicks"),
        help="what the file holds: ratings; counts, such as plays or hours; or clicks, which need "
        f"no number (default: {default})",
    )
    parser.add_argument(
        "--missing",
        metavar="VALUE",
        help="the file's code for not rated, such as 0, -1 or 99; commas separate several",
    )


def add_reading(parser: ArgumentParser) -> None:
    """The flags that say how to read a file of ratings."""
    add_columns(parser)
    add_scale(parser)
    add_titles(parser)
    add_feedback(parser)


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=whole_number(0),
        default=0,
        metavar="N",
        help="fixes splits, stand-ins and training, but never keys or noise (default: %(default)s)",
    )


def add_guarantee(parser: ArgumentParser, purpose: str, nargs: str | None = None) -> None:
    parser.add_argument("--epsilon", type=float, nargs=nargs, metavar="E", help=purpose)
    parser.add_argument(
        "--delta",
        type=float,
        metavar="D",
        help="with --epsilon; keep it under 1 / the number of users (default: 1e-5)",
    )


def add_dim(
    parser: ArgumentParser,
    purpose: str = f"the model's dimension (default: its own; the paper's has {paper.DIM})",
) -> None:
    parser.add_argument("--dim", type=whole_number(1), metavar="D", help=purpose)


def add_workers(
    parser: ArgumentParser,
    purpose: str = "the most workers that each party uses (default: one for each core)",
) -> None:
    parser.add_argument("--workers", type=whole_number(1), metavar="N", help=purpose)


def add_cluster(parser: ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--cluster",
        metavar="ADDRESS",
        help=f"send the {what} to the Dask scheduler at tcp://HOST:PORT; needs cryptorec[cluster]",
    )


def add_output_noise(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--output-noise",
        type=_stars,
        default=0.0,
        metavar="STARS",
        help="the Server adds uniform noise of at most this size to each prediction, which hides "
        "the exact integers' low bits (default: none)",
    )


def add_link(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--link",
        type=_link,
        metavar="LINK",
        help="also project the end-to-end latency on lan, wan, 4g, or RATE,RTT such as 50Mbit,20ms",
    )


def add_emulate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--emulate",
        action="store_true",
        help="also measure that latency, through a relay on loopback that acts as the link",
    )


def add_top(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--top",
        type=whole_number(0),
        default=10,
        metavar="N",
        help="how many unrated items to recommend (default: %(default)s)",
    )


def add_iterations(parser: ArgumentParser, default: int | str | None = None) -> None:
    """Without a `default`, each protocol takes its own number."""
    parser.add_argument(
        "--iterations",
        type=whole_number(1),
        metavar="K",
        help="the steps of retrain, 1 to 4, or of retrain-interactive, 1 to 16 "
        f"(default: {default or 'its own'})",
    )


def add_client_keys(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--server-key", metavar="FILE", help="the Server's .pub file, which turns CURVE on"
    )
    parser.add_argument(
        "--key", metavar="FILE", help="your .secret file, for a Server that admits known Clients"
    )


def add_scheme_settings(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        choices=("vector", "seal"),
        help="the Server's arithmetic on BFV; seal is the slower reference (default: vector)",
    )
    parser.add_argument(
        "--key-bits",
        type=whole_number(1),
        metavar="N",
        help="the length of Paillier's modulus: 2048 gives about 112-bit security, and 3072 "
        "gives BFV's 128 (default: 2048)",
    )
