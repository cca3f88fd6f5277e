"""Draw the README's picture: the report of `run`, from its record.

    cryptorec run --protocol retrain-once --dataset ml1m --top 3 --json RECORDS/run.json
python -m docs.results.picture

RECORDS is `docs/results/records`.
"""

import io

from rich.console import Console

from docs.results.build import HERE, record
from reports.run.record import RunRecord
from reports.run.screen import render

# rich's own template loads a font from the web.
_TEMPLATE = """\
<svg viewBox="0 0 {width} {height}" xmlns="http://www.w3.org/2000/svg" xml:space="preserve">
<style>
text {{ font-family: "DejaVu Sans Mono", Menlo, Consolas, monospace; font-size: {char_height}px; }}
{styles}
</style>
<defs>{lines}</defs>
{chrome}
<g transform="translate({terminal_x}, {terminal_y})">{backgrounds}{matrix}</g>
</svg>
"""


def main() -> None:
    found = record("run", RunRecord)
    console = Console(record=True, width=80, file=io.StringIO(), markup=False, highlight=False)
    console.print(render(found))
    title = f"cryptorec run --protocol {found.protocol} --dataset {found.dataset.name}"
    picture = console.export_svg(title=title, code_format=_TEMPLATE, unique_id="report")
    (HERE / "report.svg").write_text(picture)


if __name__ == "__main__":
    main()
