"""A comparison in the format that was asked for."""

from collections.abc import Sequence

from rich.console import RenderableType

from reports.comparison import documents, screen, table
from reports.comparison.record import ComparisonRecord, Source
from reports.sheets import Verbatim


def rendered(form: str, comparison: ComparisonRecord, sources: Sequence[Source]) -> RenderableType:
    """Every format but `rich` gives a `Verbatim`."""
    if form == "html":
        # matplotlib takes half a second to import.
        from reports.comparison import page

        return Verbatim(page.render(comparison, sources))
    if form == "junit":
        return Verbatim(documents.junit(comparison.checks))
    grids, failed = list(table.grids(comparison.rows, sources)), table.failed(comparison.checks)
    if form == "rich":
        return screen.render(grids, failed)
    return Verbatim({"markdown": documents.markdown, "latex": documents.latex}[form](grids, failed))
