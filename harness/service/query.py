"""A Client's query of a running Server. `query` and `harness.api.query` share this.

Her ratings are matched to every chosen catalogue before the first key is made, so that a slip in
her file costs no encryption and sends no query. `pacing` says how the time of that is hidden.
"""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from data.errors import InputError
from data.inputs import Columns, Input, Missing, ScaleLike
from data.personal.matching import Titles
from data.personal.my_ratings import Index, Matched, MyRatings
from data.ratings import Catalogue, Floats, Row
from harness.metering import machine
from harness.progress import Progress
from harness.service import choosing, pacing
from harness.service.filters import Filter, Ids
from harness.service.kept import LEAST_ITEMS, KeptCatalogues
from harness.studies.scoring import best_unrated
from parties.client import TIMEOUT_S, Client, browse
from parties.net import wire
from parties.net.transport import Route
from parties.process.phases import Meter
from protocols import registry
from protocols.descriptor import Declaration
from protocols.errors import InvalidMessage
from protocols.interface import Protocol
from protocols.models.kinds import KINDS
from protocols.models.linear.fixed_point import quantise_row
from reports.meters import Flow, Traffic
from reports.query.record import Answered, QueryRecord, UnmatchedRow
from reports.run.screen import phase_name
from reports.train.record import RatingScale
from reports.units import counted

_MENU_TIMEOUT_S = 10.0
"""A working Server lists its offers at once, however busy it is."""

KeyFile = str | os.PathLike[str]


@dataclass(frozen=True)
class QueryResult:
    record: QueryRecord
    catalogue: Catalogue
    """Every item of the chosen catalogues, once, in the order of `record.predictions`."""
    rated: Row


@dataclass(frozen=True)
class _Chosen:
    offer: wire.Listing
    protocol: Protocol
    client: Client
    index: Index

    @property
    def declared(self) -> Declaration:
        return self.client.descriptor.declared


@dataclass(frozen=True)
class _Prepared(_Chosen):
    matched: Matched


def study(
    ratings: Input,
    server: str,
    *,
    catalogues: Sequence[str] = (),
    protocol: registry.Name | None = None,
    scheme: str | None = None,
    top: int = 10,
    timeout: float | None = None,
    columns: Columns | None = None,
    scale: ScaleLike | None = None,
    feedback: str | None = None,
    missing: Missing | None = None,
    server_key: KeyFile | None = None,
    key: KeyFile | None = None,
    allow_large_parameters: bool = False,
    only: Ids | None = None,
    exclude: Ids | None = None,
    cache: bool = True,
    progress: Progress | None = None,
) -> QueryResult:
    """One query for each catalogue. An item in several takes its score from the first."""
    progress, began = progress or Progress(), time.perf_counter()
    timeout = TIMEOUT_S if timeout is None else timeout
    if not 0 < timeout < math.inf:
        raise InputError(f"The timeout must be a number of seconds above 0, not {timeout}.")
    # This refuses what no Server could offer, before asking one.
    able = registry.matching(protocol, scheme)
    wanted = None if protocol is None else able[0]
    route = Route.with_key_files(server, server_key, key)
    mine = MyRatings(ratings, columns, scale, feedback, missing)
    wanted_items, kept = Filter.read(only, exclude), KeptCatalogues(route.endpoint, cache)

    with pacing.no_garbage_collection():
        progress.step("Asking the Server what it offers")
        menu, browsing = browse(route, min(timeout, _MENU_TIMEOUT_S))
        # Every descriptor comes first, or where she stops would tell the Server what she has rated.
        chosen = []
        for offer, known in choosing.choose(menu.offers, catalogues, wanted, scheme):
            store = kept if offer.items >= LEAST_ITEMS else None
            client = _client(route, offer, known, timeout, allow_large_parameters, store, progress)
            if store:
                progress.step(f"{_prefix(offer)}Reading the catalogue")
            chosen.append(_Chosen(offer, known, client, _index(client, kept, progress)))
        progress.step("Matching your ratings, in a fixed time")
        with pacing.Pause([each.declared.items for each in chosen]) as pause:
            rows = [_row(mine, each) for each in chosen]
            for each, row in zip(chosen, rows, strict=True):
                progress.note(f"{_prefix(each.offer)}Matched {counted(len(row), 'rating')}")
        # Every query goes before any reply is decrypted, which a Server can make fail on purpose.
        replies = []
        for each, row in zip(chosen, rows, strict=True):
            with each.client as client:
                replies.append(client.ask(row))

    prepared = [_Prepared(**vars(each), matched=mine.match(each.index)) for each in chosen]
    merged, answered, traffics = _Merged(prepared[0].declared.catalogue), [], [browsing]
    for one, decrypt in zip(prepared, replies, strict=True):
        result = decrypt()
        scores = one.protocol.predictions(one.declared, result.output)
        superseded = merged.add(one.declared.catalogue, scores, one.matched.row)
        answered.append(_answered(one, superseded, result.traffic))
        traffics.append(result.traffic)

    catalogue, rated = merged.catalogue(), merged.rated()
    allowed, unknown_ids = wanted_items.allowed(catalogue)
    scores = np.fromiter(merged.scores.values(), float, len(catalogue))
    if any(each.protocol.top_k for each in prepared):
        # The items that such an output does not list have the score 0, and no order.
        allowed &= scores > 0
    record = QueryRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        protocol=_shared({each.protocol for each in answered}),
        scheme=_shared({each.scheme for each in answered}),
        synthetic=any(each.synthetic for each in answered),
        catalogues=tuple(answered),
        unmatched=_unmatched([each.matched for each in prepared]),
        warnings=(
            *pause.warnings(),
            *_warnings(prepared),
            *merged.warnings(),
            *kept.warnings,
            *unknown_ids,
        ),
        bytes=_sum(traffics),
        wall_s=time.perf_counter() - began,
        top=best_unrated(catalogue, scores, rated, top, allowed),
        predictions=merged.scores,
    )
    return QueryResult(record, catalogue, rated)


def _prefix(offer: wire.Listing) -> str:
    return f"Catalogue {offer.catalogue}: " if offer.catalogue else ""


def _client(
    route: Route,
    offer: wire.Listing,
    protocol: Protocol,
    timeout: float,
    large: bool,
    store: KeptCatalogues | None,
    progress: Progress,
) -> Client:
    def on_phase(phase: str) -> None:
        then = ", then waiting for the Server" if phase == "encrypt" else ""
        progress.step(f"{_prefix(offer)}{phase_name(phase).capitalize()}{then}")

    return Client(
        protocol,
        route.endpoint,
        catalogue=offer.catalogue,
        timeout=timeout,
        server_key=route.server_key,
        client_key=route.client_key,
        allow_large_parameters=large,
        store=store,
        meter=Meter(on_phase),
    )


def _index(client: Client, kept: KeptCatalogues, progress: Progress) -> Index:
    catalogue, digest = client.descriptor.declared.catalogue, client.items_digest
    if not (titles := kept.titles(digest, catalogue)):
        if len(catalogue) >= LEAST_ITEMS:
            progress.step(f"Indexing {len(catalogue):,} titles")
        kept.keep_titles(digest, titles := Titles(catalogue))
    if titles.repeats_an_id:
        raise InvalidMessage("The Server's catalogue gives two items the same id.")
    return Index(catalogue, titles)


def _row(mine: MyRatings, chosen: _Chosen) -> Row:
    try:
        row = mine.row(chosen.index)
        quantise_row(row, chosen.declared)
    except InputError as error:
        raise InputError(f"{_prefix(chosen.offer)}{error}") from None
    return row


def _rounded(prepared: _Prepared) -> int:
    """Normalised vectors are made from her exact ratings."""
    if prepared.declared.transformed:
        return 0
    steps = prepared.matched.row.values * prepared.declared.rating_steps
    return int(np.count_nonzero(np.abs(steps - np.rint(steps)) > 1e-6))


def _answered(prepared: _Prepared, superseded: dict[str, float], traffic: Traffic) -> Answered:
    offer, declared = prepared.offer, prepared.declared
    scale, guarantee = declared.catalogue.scale, prepared.client.guarantee
    return Answered(
        name=offer.catalogue,
        protocol=offer.protocol,
        scheme=offer.scheme,
        model=offer.kind,
        scores="ranks" if prepared.protocol.top_k else KINDS[offer.kind].scores,
        feedback=declared.catalogue.feedback,
        synthetic=offer.synthetic,
        epsilon=guarantee.epsilon if guarantee else None,
        delta=guarantee.delta if guarantee else None,
        items=declared.items,
        dim=declared.dim,
        scale=RatingScale(low=scale.low, high=scale.high, step=scale.step),
        output_noise=declared.output_noise,
        ratings=len(prepared.matched.row),
        rounded=_rounded(prepared),
        superseded=superseded,
        bytes=traffic,
    )


def _warnings(prepared: Sequence[_Prepared]) -> list[str]:
    found = list(dict.fromkeys(note for each in prepared for note in each.matched.notes))
    if len({KINDS[each.offer.kind].scores for each in prepared}) > 1:
        found.append("Some catalogues give stars and others ranks, so their scores do not compare.")
    for each in prepared:
        if count := _rounded(each):
            found.append(
                f"{_prefix(each.offer)}Encryption takes multiples of "
                f"{1 / each.declared.rating_steps:g}, so it rounded {counted(count, 'rating')}."
            )
    return found


def _unmatched(matches: Sequence[Matched]) -> tuple[UnmatchedRow, ...]:
    """The rows that no catalogue took."""
    lines = set.intersection(*({row.line for row in each.unmatched} for each in matches))
    return tuple(
        UnmatchedRow(line=int(row.line), text=row.text, reason=row.reason)
        for row in matches[0].unmatched
        if row.line in lines
    )


def _shared(names: set[str]) -> str | None:
    return names.pop() if len(names) == 1 else None


def _sum(traffics: Sequence[Traffic]) -> Traffic:
    def total(flows: list[Flow]) -> Flow:
        return Flow(*map(sum, zip(*map(astuple, flows), strict=True)))

    return Traffic.of(
        total([t.to_server for t in traffics]), total([t.to_client for t in traffics])
    )


class _Merged:
    """Several catalogues' answers as one. The same id is taken to be the same item."""

    def __init__(self, first: Catalogue) -> None:
        self.scores: dict[str, float] = {}
        self._scale, self._other_scale = first.scale, False
        self._first = first
        self._ids: list[str] = []
        self._titles: list[str] = []
        self._places: dict[str, int] = {}
        """These three are made only once there is a second catalogue."""
        self._ratings: dict[int, float] = {}
        self._renamed: set[str] = set()

    def add(self, catalogue: Catalogue, scores: Floats, row: Row) -> dict[str, float]:
        """Returns the scores that give way to those of an earlier catalogue."""
        ids, scale, superseded = catalogue.item_ids, catalogue.scale, {}
        self._other_scale |= (scale.low, scale.high) != (self._scale.low, self._scale.high)
        if not self.scores:
            self.scores = dict(zip(ids, scores.tolist(), strict=True))
            self._ratings = dict(zip(row.items.tolist(), row.values.tolist(), strict=True))
            return {}
        if not self._ids:
            self._ids, self._titles = list(self._first.item_ids), list(self._first.titles)
            self._places = {item: at for at, item in enumerate(self._ids)}
        places = self._places
        for item, title, score in zip(ids, catalogue.titles, scores.tolist(), strict=True):
            if item not in places:
                places[item], self.scores[item] = len(self._ids), score
                self._ids.append(item)
                self._titles.append(title)
                continue
            superseded[item] = score
            if self._titles[places[item]] != title:
                self._renamed.add(item)
        for index, value in zip(row.items.tolist(), row.values.tolist(), strict=True):
            self._ratings.setdefault(places[ids[index]], value)
        return superseded

    def catalogue(self) -> Catalogue:
        ids, titles = self._ids or self._first.item_ids, self._titles or self._first.titles
        return Catalogue(tuple(ids), tuple(titles), self._scale)

    def rated(self) -> Row:
        items = sorted(self._ratings)
        return Row(np.array(items, np.int64), np.array([self._ratings[item] for item in items]))

    def warnings(self) -> list[str]:
        found = []
        if self._other_scale:
            found.append("The catalogues have different scales, so their scores do not compare.")
        if self._renamed:
            found.append(
                f"The catalogues give different titles to {counted(len(self._renamed), 'id')}. "
                "If those are different items, query one catalogue at a time."
            )
        return found
