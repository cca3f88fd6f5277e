"""Write the measured tables of these pages, and of the README, from the JSON in `records/`.

    python -m docs.results.build

Each page names the command that makes its records. A table stands between `<!-- table: NAME -->`
and `<!-- end -->`, and is made by the function of that name here. Words after the name are its
argument: `<!-- table: flags run -->` is made from the parser of `run`.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import msgspec

from benchmarks.links import record as links_record
from benchmarks.million import record as million_record
from benchmarks.peers import record as peers_record
from benchmarks.ranking import record as ranking_record
from benchmarks.targets import record as targets_record
from docs.results.flags import rows as flag_rows
from reports import paper, units
from reports.accuracy.record import AccuracyRecord
from reports.accuracy.screen import as_document, privacy_sheet
from reports.claims.record import DOES_NOT_HOLD, HOLDS, UNCHECKED, ClaimsRecord
from reports.costs.record import CostRecord, CostRow
from reports.costs.tables import speed_sheets
from reports.records import Machine, Record, from_json
from reports.security.audits_screen import smallest_fault
from reports.security.membership import Attack
from reports.security.record import PROPERTIES, SecurityRecord
from reports.sheets import Sheet, as_markdown
from reports.train.record import TrainRecord
from sim.audits.table import AUDITS
from sim.games.trials import paired_views
from sim.schemes.table import SCHEMES

HERE = Path(__file__).parent
PAGES = [HERE.parents[1] / "README.md", *sorted(HERE.parent.glob("*/*.md"))]
TABLES: dict[str, Callable[..., str]] = {}
_PLACE = re.compile(r"(?s)<!-- table: (\w[\w ]*) -->\n.*?<!-- end -->")


def table[**Given](function: Callable[Given, str]) -> Callable[Given, str]:
    TABLES[function.__name__] = function
    return function


def record[Kind: Record](name: str, kind: type[Kind]) -> Kind:
    return from_json((HERE / f"records/{name}.json").read_bytes(), kind)


def plain(name: str) -> Any:
    return json.loads((HERE / f"records/{name}.json").read_bytes())


def markdown(headings: Sequence[str], rows: Iterable[Sequence[str]], note: str = "") -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells) + (note and f"\n\n{note}")


def sheets(given: Iterable[Sheet]) -> str:
    return as_markdown([], given).text


def measured_on(given: Machine | dict[str, Any]) -> str:
    machine = msgspec.convert(given, Machine)
    return f"Measured on {units.counted(machine.cores, 'core')} of {machine.cpu}, {machine.system}."


def _name(row: CostRow) -> str:
    steps = f", {units.counted(row.iterations, 'step')}" if row.iterations else ""
    return f"`{row.protocol}`, {row.scheme}{steps}"


def _papers(row: CostRow) -> tuple[str, str]:
    time_s = row.paper and (row.paper.server_wall_s or row.paper.query_wall_s)
    size = row.paper and row.paper.total_bytes
    return units.duration(time_s) if time_s else "", units.size(size) if size else ""


@table
def flags(command: str) -> str:
    return markdown(("Flag", "Meaning"), flag_rows(command))


@table
def queries() -> str:
    found = record("costs", CostRecord)
    headings = "Protocol", "Shape", "Server time", "The paper's", "Server CPU", "Client time"
    rows = (
        (
            _name(row),
            row.dataset,
            units.duration(row.server.wall_s),
            _papers(row)[0],
            units.duration(row.server.cpu_s),
            units.duration(row.client.wall_s),
            units.size(row.bytes.total),
            _papers(row)[1],
            units.size(row.server.peak_rss_bytes),
        )
        for row in found.rows
    )
    return markdown(
        (*headings, "Bytes", "The paper's", "Server RAM"), rows, measured_on(found.machine)
    )


@table
def speedups() -> str:
    return sheets(speed_sheets(record("costs", CostRecord)))


@table
def targets() -> str:
    found = record("targets", targets_record.TargetsRecord)
    return f"{sheets([targets_record.sheet(found)])}\n{measured_on(found.machine)}"


@table
def ranking() -> str:
    found = record("ranking", ranking_record.RankingRecord)
    return f"{sheets([ranking_record.sheet(found)])}\n{measured_on(found.machine)}"


@table
def links() -> str:
    found = record("links", links_record.LinksRecord)
    return f"{sheets(links_record.sheets(found))}\n{measured_on(found.machine)}"


@table
def peers() -> str:
    return _peers("peers")


def _peers(name: str) -> str:
    found = record(name, peers_record.PeersRecord)
    return f"{sheets([peers_record.sheet(found)])}\n{measured_on(found.machine)}"


def _if_measured(name: str, shown: Callable[[], str]) -> str:
    return shown() if (HERE / f"records/{name}.json").exists() else "Not measured yet."


@table
def million() -> str:
    def shown() -> str:
        found = record("million", million_record.MillionRecord)
        return f"{sheets([million_record.sheet(found)])}\n{measured_on(found.machine)}"

    return _if_measured("million", shown)


@table
def peers_long() -> str:
    return _if_measured("peers-long", lambda: _peers("peers-long"))


@table
def soak() -> str:
    found = plain("soak")
    rows = [(f"Queries: {name}", f"{count:,}") for name, count in found["outcomes"].items()]
    rows += [(name[0].upper() + name[1:], f"{n:,}") for name, n in found["troubles"].items()]
    rows += [(name.capitalize(), f"{n:,}") for name, n in found.get("checks", {}).items()]
    for name, label, shown in (
        ("server_rss_bytes", "The Server's own RAM", units.size),
        ("with_workers_rss_bytes", "With its workers", units.size),
        ("open_files", "Open files", "{:.0f}".format),
    ):
        rows.append((f"{label}, early and late", " and ".join(map(shown, found["levels"][name]))))
    return markdown(("", "Measured"), rows, measured_on(found["machine"]))


@table
def audits() -> str:
    own = [(audit, f" ({name})") for name, scheme in SCHEMES.items() for audit in scheme.audits]
    every = [*((audit, "") for audit in (*AUDITS, paired_views)), *own]
    every.sort(key=lambda pair: PROPERTIES.index(pair[0].topic))
    rows = ((f"`{a.name}`{scheme}", ", ".join(a.guards), a.claim) for a, scheme in every)
    return markdown(("Audit", "Guards", "Requires"), rows)


@table
def security() -> str:
    found = record("security", SecurityRecord)

    def smallest(protocol: tuple[str, str]) -> str:
        topics = (topic for topic in PROPERTIES if topic in ("reply", "time", "games"))
        return "; ".join(smallest_fault(topic, [found.cell(protocol, topic)]) for topic in topics)

    rows = (
        (
            f"`{protocol[0]}`, {protocol[1]}",
            *(each.verdict for each in found.privacy if (each.protocol, each.scheme) == protocol),
            smallest(protocol),
        )
        for protocol in found.audited
    )
    trials = min(each.trials for each in found.real)
    note = f"{trials} trials, and {len(found.audits)} audits. {measured_on(found.machine)}"
    visible = "Would show, in replies, time and games"
    return markdown(("Protocol", "Her ratings", "The model", visible), rows, note)


@table
def mutants() -> str:
    def score(fates: Sequence[Any]) -> str:
        return f"{sum(each['caught'] for each in fates)} of {len(fates)}"

    def missed(fates: Sequence[Any]) -> str:
        return ", ".join(f"`{each['name']}`" for each in fates if not each["caught"])

    found, rows = plain("mutants")["mutants"], []
    for name in dict.fromkeys(each["source"] for each in found):
        first = plain(f"{name}-first-try")["mutants"] if name.startswith("blind") else []
        now = [each for each in found if each["source"] == name]
        rows.append((f"`{name}`", score(now), score(first) if first else "", missed(first)))
    headings = "Set", "Caught today", "On the first try", "Missed on the first try"
    note = f"In all, {score(found)} are caught. {missed(found) and f'Not caught: {missed(found)}.'}"
    return markdown(headings, rows, note.strip())


@table
def gallery() -> str:
    def row(label: str, plugins: Sequence[Any]) -> tuple[str, ...]:
        leaks, private = (
            [p["verdicts"].get(s) for p in plugins for s in p["truths"] if p["truths"][s] == truth]
            for truth in ("leak", "private")
        )
        wrong = (
            f"`{each['name']}` ({secret}: {fault})"
            for each in plugins
            for secret, fault in each["faults"].items()
        )
        return (
            label,
            str(len(plugins)),
            f"{leaks.count('leak')} of {len(leaks)}",
            f"{private.count('no leak found')} of {len(private)}",
            ", ".join(wrong) or "None",
        )

    found, rows = plain("gallery")["plugins"], []
    for name in dict.fromkeys(each["set"] for each in found):
        rows.append(row(f"`{name}`", [each for each in found if each["set"] == name]))
        if name == "blind":
            first = plain("gallery-blind-first-try")["plugins"]
            rows.append(row("`blind`, first try", [each for each in first if each["set"] == name]))
    headings = "Set", "Plug-ins", "Leaks called `leak`", "Private secrets called `no leak found`"
    note = (
        "Each plug-in has two secrets. A run ends once it has found a plug-in's leaks, which may "
        "leave its other secret `not established`. The plug-ins and their truths are model-written."
    )
    return markdown((*headings, "Faults"), rows, note)


@table
def extraction() -> str:
    rows, budgets = [], []
    for name in "extraction", "extraction-ease":
        found = record(name, SecurityRecord)
        assert found.extraction
        # What an output gives away does not depend on the scheme.
        for each in {each.protocol: each for each in found.extraction.protocols}.values():
            subject = ", ".join(f"`{word}`" for word in (each.protocol, found.model) if word)
            for level in each.levels:
                budgets = [f"After {copy.queries:,}" for copy in level.copies]
                rows.append(
                    (
                        f"{subject}, in {each.scores}",
                        f"{level.output_noise:g}",
                        f"{each.spread:.3f}",
                        *(f"{copy.error:.3f}" for copy in level.copies),
                        f"{level.rmse:.4f}" if each.scores == "stars" else "",
                    )
                )
    return markdown(("Protocol", "Noise", "Spread", *budgets, "The Server's RMSE"), rows)


@table
def cheating() -> str:
    found = record("security", SecurityRecord).cheating
    rows = ((f"`{each.name}`", f"`{each.protocol}`, {each.scheme}", each.result) for each in found)
    return markdown(("Attack", "Protocol", "Measured"), rows)


@table
def accuracy() -> str:
    return as_document(record("accuracy", AccuracyRecord)).text


@table
def privacy() -> str:
    found = record("privacy", AccuracyRecord)
    floor = found.result("most-popular").ndcg_at_10
    said = f"Means of {found.repeats} repeats. The most popular items score {floor:.3f}."
    sheet = privacy_sheet(found)
    return markdown(sheet.headings, sheet.rows, f"{said} {sheet.note}")


@table
def membership() -> str:
    groups: dict[tuple[str, ...], list[Attack]] = {}
    for path in sorted(HERE.glob("records/membership-*.json")):
        found = record(path.stem, SecurityRecord).membership
        for each in found.attacks if found else ():
            groups.setdefault((each.model, each.protocol, each.attacker), []).append(each)
    for means in record("privacy", AccuracyRecord).privacy[-1].attacks:
        groups[means.repeats[0].model, means.repeats[0].protocol, means.attacker] = [*means.repeats]

    def mean(values: Iterable[float | None]) -> str:
        known = [value for value in values if value is not None]
        return f"{fmean(known):.2f}" if known else ""

    rows = (
        (
            f"`{model}`, `{protocol}`",
            attacker,
            str(len(each)),
            mean(one.auc for one in each),
            mean(one.by_ratings[-1].auc for one in each),
            mean(one.tau_users.auc for one in each if one.tau_users),
            mean(one.tpr for one in each),
            mean(one.epsilon_lower for one in each),
        )
        for (model, protocol, attacker), each in groups.items()
    )
    headings = "Model and protocol", "Attacker", "Repeats", "AUC", "Over 150 ratings", "Tau users"
    note = "Means over the repeats. The records have each figure's interval."
    return markdown((*headings, "TPR at 1% FPR", "Epsilon at least"), rows, note)


@table
def privacy_time() -> str:
    training = record("private-training", TrainRecord)
    attack = record("attack-time", SecurityRecord).membership
    assert attack and attack.wall_s
    rows = [
        (f"Private training at epsilon {training.epsilon:g}", units.duration(training.wall_s)),
        (f"The membership attack on `{attack.attacks[0].model}`", units.duration(attack.wall_s)),
    ]
    return markdown(("", "Time"), rows, measured_on(training.machine))


@table
def claims() -> str:
    found = record("claims", ClaimsRecord)
    rows = (
        (
            f"`{claim.id}`",
            claim.paper,
            claim.measured or "",
            claim.basis or "",
            f"**{claim.verdict}**" if claim.verdict == DOES_NOT_HOLD else claim.verdict,
        )
        for claim in found.claims
        if claim.verdict != UNCHECKED
    )
    note = f"{verdicts()} {measured_on(found.machine)}"
    return markdown(("Claim", "The paper", "Found", "Basis", "Verdict"), rows, note)


@table
def verdicts() -> str:
    counts = Counter(claim.verdict for claim in record("claims", ClaimsRecord).claims)
    return (
        f"Of the paper's claims, {counts[HOLDS]} hold, {counts[DOES_NOT_HOLD]} do not, and "
        f"{counts[UNCHECKED]} could not be checked."
    )


@table
def headline() -> str:
    costs, scores = record("costs", CostRecord), record("accuracy", AccuracyRecord)
    rows = [
        (
            f"{_name(row)}: Server time, bytes",
            f"{units.duration(row.server.wall_s)}, {units.size(row.bytes.total)}",
            ", ".join(filter(None, _papers(row))),
        )
        for row in costs.rows
        if row.dataset == "ml1m" and row.scheme == "bfv"
    ]
    for model in "cryptorec", "cryptorec-plus":
        both = [each for each in scores.results if each.model in (model, f"{model}-retrain-once")]
        rows.append(
            (
                f"`{model}`: RMSE before and after one step",
                ", ".join(f"{each.rmse:.3f}" for each in both),
                ", ".join(f"{each.paper_rmse:.3f}" for each in both if each.paper_rmse),
            )
        )
    ndcg = {each.model: each.ndcg_at_10 for each in scores.results}
    ranked = ", ".join(f"{ndcg[row]:.3f}" for row in ("ease-fixed", "most-popular", "cryptorec"))
    rows.append(("nDCG@10 of `ease`, the most popular items, and `cryptorec`", ranked, ""))
    note = f"{measured_on(costs.machine)} The paper used {paper.CORES} cores."
    return markdown(("On MovieLens 1M, or its shape", "Measured", "The paper's"), rows, note)


def rebuilt(page: Path) -> str:
    def fill(place: re.Match[str]) -> str:
        name, *argument = place[1].split(maxsplit=1)
        try:
            text = TABLES[name](*argument).strip()
        except FileNotFoundError:
            text = "Not yet measured on today's code."
        return f"<!-- table: {place[1]} -->\n{text}\n<!-- end -->"

    return _PLACE.sub(fill, page.read_text())


if __name__ == "__main__":
    for each in PAGES:
        each.write_text(rebuilt(each))
