"""The stored costs that a run is held against, and the rules of that comparison."""

from collections.abc import Iterable, Iterator
from functools import partial

import msgspec

from parties.process.resources import DEFAULT_MAX_RAM
from reports import units
from reports.costs.record import CostRow, Difference, Key, Subject
from reports.records import RecordError

FORMAT = 1
BYTES_MARGIN = 0.01
RAM_MARGIN = 0.15
RAM_SLACK_BYTES = 30_000_000
"""Added to the margin: interpreters and libraries differ by about this, whatever the model."""
DEEP_RAM_BYTES = 4_000_000_000
"""For three or four steps of `retrain`, which need a larger ring. The paper's 2 GB is for one."""
_UNNAMED: dict[str, dict[str, object]] = {
    "bfv": {"backend": "seal"},
    "paillier": {"key_bits": 2048},
}


class BaselineRow(Subject, frozen=True, kw_only=True):
    rounds: int
    operations: dict[str, int]
    setup_bytes: int
    client_to_server_bytes: int
    server_to_client_bytes: int
    client_peak_rss_bytes: int
    server_peak_rss_bytes: int
    client_rotations: float
    server_rotations: float
    """CPU time over the calibration's."""
    cpu: str
    """The processor that the row was measured on."""


Baseline = dict[Key, BaselineRow]


class _Header(msgspec.Struct):
    format: int


class _File(_Header):
    rows: list[BaselineRow]


def decode(content: bytes) -> Baseline:
    try:
        found = msgspec.json.decode(content, type=_Header).format
        if found != FORMAT:
            raise RecordError(f"it has format {found}, and this version reads format {FORMAT}")
        rows = msgspec.json.decode(content, type=_File).rows
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise RecordError(f"it is not a cost baseline ({error})") from None
    baseline = {row.key: row for row in map(_with_settings, rows)}
    if len(baseline) < len(rows) or any(row.workers < 1 for row in rows):
        raise RecordError("it repeats a row, or has one without workers")
    return baseline


def _with_settings(row: BaselineRow) -> BaselineRow:
    """The first release had one back end and one key length, and named neither."""
    return row if row.variant else msgspec.structs.replace(row, **_UNNAMED.get(row.scheme, {}))


def encode(baseline: Baseline) -> bytes:
    rows = [baseline[key] for key in sorted(baseline)]
    return msgspec.json.format(msgspec.json.encode(_File(FORMAT, rows)), indent=2) + b"\n"


def merged(baseline: Baseline, rows: Iterable[CostRow], cpu: str) -> Baseline:
    return baseline | {row.key: _stored(row, cpu) for row in rows}


def _stored(row: CostRow, cpu: str) -> BaselineRow:
    return BaselineRow(
        **{name: getattr(row, name) for name in Subject.__struct_fields__},
        rounds=row.rounds,
        operations=dict(sorted(row.operations.items())),
        setup_bytes=row.bytes.setup,
        client_to_server_bytes=row.bytes.client_to_server,
        server_to_client_bytes=row.bytes.server_to_client,
        client_peak_rss_bytes=row.client.peak_rss_bytes,
        server_peak_rss_bytes=row.server.peak_rss_bytes,
        client_rotations=round(row.client.rotations, 2),
        server_rotations=round(row.server.rotations, 2),
        cpu=cpu,
    )


def compare(
    row: CostRow, old: BaselineRow | None, time_margin: float | None = None
) -> Iterator[Difference]:
    """Counts and bytes fail in either direction: a stale baseline would hide the next rise."""
    if old is not None:
        yield from _against(row, old, time_margin)
    if row.tolerance is not None:
        return  # A plug-in has made no claim about RAM.
    ceiling = DEEP_RAM_BYTES if (row.iterations or 0) > 2 else DEFAULT_MAX_RAM
    for party, usage in ("Client", row.client), ("Server", row.server):
        if usage.peak_rss_bytes >= ceiling:
            yield Difference(
                row=row.label,
                figure=f"{party} RAM",
                unit="bytes",
                baseline=None,
                measured=usage.peak_rss_bytes,
                allowed=f"under {units.size(ceiling)}",
                passed=False,
            )


def _against(row: CostRow, old: BaselineRow, time_margin: float | None) -> Iterator[Difference]:
    difference = partial(Difference, row=row.label)
    before: float
    now: float

    counts = [("rounds", old.rounds, row.rounds)]
    for kind in sorted(old.operations | row.operations):
        counts.append((kind, old.operations.get(kind, 0), row.operations.get(kind, 0)))
    for figure, before, now in counts:
        yield difference(
            figure=figure,
            unit="count",
            baseline=before,
            measured=now,
            allowed="the same",
            passed=now == before,
        )
    for figure, before, now in (
        ("set-up bytes", old.setup_bytes, row.bytes.setup),
        ("bytes to Server", old.client_to_server_bytes, row.bytes.client_to_server),
        ("bytes to Client", old.server_to_client_bytes, row.bytes.server_to_client),
    ):
        yield difference(
            figure=figure,
            unit="bytes",
            baseline=before,
            measured=now,
            allowed=f"within {BYTES_MARGIN:.0%}",
            passed=abs(now - before) <= BYTES_MARGIN * before,
        )
    for figure, before, now in (
        ("Client RAM", old.client_peak_rss_bytes, row.client.peak_rss_bytes),
        ("Server RAM", old.server_peak_rss_bytes, row.server.peak_rss_bytes),
    ):
        most = before * (1 + RAM_MARGIN) + RAM_SLACK_BYTES
        yield difference(
            figure=figure,
            unit="bytes",
            baseline=before,
            measured=now,
            allowed=f"up to {units.size(most)}",
            passed=now <= most,
        )
    for figure, before, now in (
        ("Client CPU in rotations", old.client_rotations, row.client.rotations),
        ("Server CPU in rotations", old.server_rotations, row.server.rotations),
    ):
        yield difference(
            figure=figure,
            unit="rotations",
            baseline=before,
            measured=now,
            allowed="any" if time_margin is None else f"up to +{time_margin:.0%}",
            passed=None if time_margin is None else now <= before * (1 + time_margin),
        )
