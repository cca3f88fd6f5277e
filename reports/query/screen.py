"""The answer to `query`, for a terminal or a spreadsheet. The Server wrote its ids and titles."""

from collections.abc import Callable, Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from reports import units
from reports.layout import note, table
from reports.query.record import Answered, QueryRecord
from reports.sheets import as_csv
from reports.text import inert

SYNTHETIC = "The model was trained on synthetic ratings, so these scores say nothing of real taste."

_LISTED_ROWS = 20
_LONGEST_ID, _LONGEST_TITLE = 40, 160


def unmatched_lines(record: QueryRecord) -> Iterator[str]:
    if count := len(record.unmatched):
        yield f"{units.counted(count, 'row')} matched no item, and took no part in the query:"
    for row in record.unmatched[:_LISTED_ROWS]:
        yield f"  line {row.line}: {_cut(row.text, _LONGEST_TITLE)} ({row.reason})"
    if count > _LISTED_ROWS:
        yield f"  and {count - _LISTED_ROWS:,} more, which --json lists."


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def _rich(record: QueryRecord) -> RenderableType:
    parts: list[RenderableType] = [line for each in record.catalogues for line in _heading(each)]
    if record.synthetic:
        parts.append(Text.assemble(("SYNTHETIC DATA. ", "bold yellow"), SYNTHETIC))
    if record.warnings or record.unmatched:
        parts += [Text(), *(inert(warning, "yellow") for warning in record.warnings)]
        parts += map(inert, unmatched_lines(record))
    if record.top:
        label = " (synthetic)" if record.synthetic else ""
        top = table("#", "Score", "Item", f"Your top unrated items{label}", left=(3,))
        scores = units.scores([item.score for item in record.top])
        for rank, (item, score) in enumerate(zip(record.top, scores, strict=True), 1):
            texts = _cut(item.item, _LONGEST_ID), _cut(item.title, _LONGEST_TITLE)
            top.add_row(str(rank), score, *map(inert, texts))
        parts += [Text(), top]
    sent = record.bytes
    cost = (
        f"Measured: {units.size(sent.client_to_server)} sent, "
        f"{units.size(sent.server_to_client)} received, {units.size(sent.setup)} of set-up, "
        f"{units.duration(record.wall_s)} in all."
    )
    return Group(*parts, Text(), note(cost))


def _heading(answered: Answered) -> Iterator[Text]:
    name = f"Catalogue {answered.name}: " if answered.name else ""
    size = f"{answered.model} model of {units.counted(answered.items, 'item')}"
    yield inert(f"{name}{answered.protocol} ({answered.scheme}), {size}", "bold")
    scale = answered.scale
    given = units.counted(answered.ratings, answered.feedback.removesuffix("s"))
    meaning = f"Scores are {units.meaning(answered.scores)}"
    if answered.scores == "stars":
        meaning += f", not clipped to the scale of {scale.low:g} to {scale.high:g}"
    yield inert(f"{given} of yours went in, encrypted. {meaning}.")
    if answered.output_noise:
        yield inert(f"The Server adds noise of up to {answered.output_noise:g} to each score.")
    if stated := units.guarantee(answered.epsilon, answered.delta):
        yield inert(f"The Server states differential privacy for its training users: {stated}.")


def _csv(record: QueryRecord) -> RenderableType:
    rows = [
        (rank, item.item, item.title, item.score, record.synthetic)
        for rank, item in enumerate(record.top, 1)
    ]
    return as_csv(("rank", "item", "title", "score", "synthetic"), rows)


FORMATS: dict[str, Callable[[QueryRecord], RenderableType]] = {"rich": _rich, "csv": _csv}
