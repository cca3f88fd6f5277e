"""Query a running Server from Python."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

import harness.service.query
from data.errors import InputError
from data.inputs import Missing
from harness.api.arguments import (
    Columns,
    FilePath,
    ProtocolChoice,
    Table,
    as_list,
    check_whole,
)
from harness.api.errors import server_errors, warn
from harness.api.models import item_frame
from harness.api.serving import Server
from reports.query.screen import SYNTHETIC
from reports.units import counted


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What `query` returns. Ids and titles are exactly as the Server sent them."""

    top: pd.DataFrame
    """The best unrated items, best first: `item`, `title`, `score`."""
    predictions: pd.DataFrame
    """Every item: `item`, `title`, `score` (not clipped to the scale), `rated`."""
    unmatched: pd.DataFrame
    """Her rows that took no part: `line` (counted from 1), `text`, `reason`."""
    synthetic: bool
    """Whether a model behind these scores was trained on synthetic ratings."""
    bytes_sent: int
    bytes_received: int
    """This and `bytes_sent` count every byte that TCP carried, set-up included."""


def query(
    ratings: Table,
    server: Server | str,
    *,
    catalogues: str | Sequence[str] = (),
    protocol: ProtocolChoice | None = None,
    scheme: str | None = None,
    top: int = 10,
    timeout: float | None = None,
    columns: Columns | None = None,
    scale: Sequence[float] | None = None,
    feedback: str | None = None,
    missing: Missing | None = None,
    server_key: FilePath | None = None,
    key: FilePath | None = None,
    allow_large_parameters: bool = False,
    only: FilePath | Iterable[object] | None = None,
    exclude: FilePath | Iterable[object] | None = None,
    cache: bool = True,
) -> Result:
    """Get a prediction for every item, without showing `ratings` to the Server.

    `ratings` is a frame or file of item or title, and rating. Each catalogue is queried under a
    fresh key pair, and the Server sees which were chosen. The defaults are its only catalogue,
    `pretrained` or else its only protocol, and 900 seconds for each response. `server_key`, its
    `.pub` file, turns CURVE on; `key` is the Client's `.secret` file. `only` and `exclude` are
    item ids, or files of them, that `top` is kept to or leaves out. Without `cache` she neither
    uses nor keeps a copy of the catalogue.
    """
    check_whole(0, top=top)
    if not isinstance(server, Server | str):
        raise InputError("`server` must be an address, or what `with serve(...) as server` gives.")
    with server_errors():
        answer = harness.service.query.study(
            ratings,
            server.address if isinstance(server, Server) else server,
            catalogues=as_list(catalogues),
            protocol=protocol,
            scheme=scheme,
            top=top,
            timeout=timeout,
            columns=columns,
            scale=scale,
            feedback=feedback,
            missing=missing,
            server_key=server_key,
            key=key,
            allow_large_parameters=allow_large_parameters,
            only=only,
            exclude=exclude,
            cache=cache,
        )
    record = answer.record
    warn(record.warnings)
    if record.unmatched:
        warn([f"{counted(len(record.unmatched), 'row')} matched no item: see `unmatched`."])
    if record.synthetic:
        warn([SYNTHETIC])

    predictions = item_frame(answer.catalogue)
    predictions["score"] = list(record.predictions.values())
    predictions["rated"] = predictions.index.isin(answer.rated.items)
    best = [(each.item, each.title, each.score) for each in record.top]
    unmatched = [(row.line, row.text, row.reason) for row in record.unmatched]
    sent, received = record.bytes.sent_by_client, record.bytes.sent_by_server
    return Result(
        top=pd.DataFrame(best, columns=["item", "title", "score"]),
        predictions=predictions,
        unmatched=pd.DataFrame(unmatched, columns=["line", "text", "reason"]),
        synthetic=record.synthetic,
        bytes_sent=record.bytes.client_to_server + sent.setup,
        bytes_received=record.bytes.server_to_client + received.setup,
    )
