"""Real and simulated noise, drawn side by side."""

from rich.table import Table
from rich.text import Text

from reports.layout import table
from reports.security.record import Histogram

_BAR_WIDTH = 20
_ROWS = 8
_FAINT = 0.005
"""A bin with less than this share on both sides gets no row of its own."""


def side_by_side(histogram: Histogram) -> Table:
    sides = [
        [count / (sum(counts) or 1) for count in counts]
        for counts in (histogram.real, histogram.simulated)
    ]
    spans = _spans([max(pair) for pair in zip(*sides, strict=True)])
    shares = [[sum(side[start:end]) for side in sides] for start, end in spans]
    top = max(max(pair) for pair in shares) or 1
    drawn = table("log2 |noise|", "Real", "", "Simulated", "", left=(1, 3))
    for column in drawn.columns[1::2]:
        column.min_width = _BAR_WIDTH
    for (start, end), pair in zip(spans, shares, strict=True):
        low, high = (f"{round(histogram.edges[at], 1):g}" for at in (start, end))
        cells: list[Text] = []
        for share, colour in zip(pair, ("cyan", "magenta"), strict=True):
            cells += [Text("#" * round(_BAR_WIDTH * share / top), colour), Text(f"{share:.1%}")]
        drawn.add_row(f"{low} to {high}" if start else f"under {high}", *cells)
    return drawn


def _spans(weights: list[float]) -> list[tuple[int, int]]:
    """Join the lightest neighbours until the rows fit. No count is dropped."""
    spans = [(i, i + 1) for i in range(len(weights))]

    def joined(at: int) -> float:
        return sum(weights[spans[at][0] : spans[at + 1][1]])

    while len(spans) > 1:
        at = min(range(len(spans) - 1), key=joined)
        if len(spans) <= _ROWS and joined(at) >= _FAINT:
            break
        spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
    return spans
