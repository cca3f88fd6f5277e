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
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median
from typing import Any

import msgspec

from benchmarks.links import record as links_record
from benchmarks.million import record as million_record
from benchmarks.peers import record as peers_record
from benchmarks.ranking import record as ranking_record
from benchmarks.targets import record as targets_record
from docs.results.flags import rows as flag_rows
from reports import paper, units
from reports.accuracy.record import FULL, PRINTED, AccuracyRecord
from reports.accuracy.screen import privacy_sheet
from reports.claims.record import DOES_NOT_HOLD, HOLDS, UNCHECKED, ClaimsRecord
from reports.costs.record import CostRecord, CostRow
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


def _repeats() -> list[list[CostRow]]:
    """For each protocol at the ml1m shape, its like queries in both records of costs."""

    def setting(row: CostRow) -> tuple[object, ...]:
        return _name(row), row.dataset, row.dim, row.backend, row.workers

    rows = [row for row in record("costs", CostRecord).rows if row.dataset == "ml1m"]
    more = record("targets", targets_record.TargetsRecord).queries
    return [[row, *(each for each in more if setting(each) == setting(row))] for row in rows]


def _with_range(values: Sequence[float], shown: Callable[[float], str]) -> str:
    spread = f" ({shown(min(values))} to {shown(max(values))})" if len(values) > 1 else ""
    return shown(median(values)) + spread


@table
def queries() -> str:
    headings = "Protocol", "Server time", "The paper's", "Server CPU", "Client time"
    rows = (
        (
            _name(same[0]),
            _with_range([row.server.wall_s for row in same], units.duration),
            _papers(same[0])[0],
            units.duration(median(row.server.cpu_s for row in same)),
            units.duration(median(row.client.wall_s for row in same)),
            units.size(same[0].bytes.total),
            _papers(same[0])[1],
            units.size(round(median(row.server.peak_rss_bytes for row in same))),
        )
        for same in _repeats()
    )
    note = (
        "Figures are medians over both records at the ml1m shape, with the range where a query was "
        "repeated. The [record](records/costs.json) also has the netflix and yahoo shapes. "
        + measured_on(record("costs", CostRecord).machine)
    )
    return markdown((*headings, "Bytes", "The paper's", "Server RAM"), rows, note)


@table
def speedups() -> str:
    found = record("costs", CostRecord)
    rows = (
        (
            each.name,
            f"{each.value:,.{int(each.value < 100)}f}x" + ", projected" * each.projected,
            f"{each.goal:,g}x",
            "met" if each.met else "missed",
        )
        for each in found.targets
        if each.unit == "ratio" and each.relation == "at least"
    )
    floors = ", ".join(
        f"{each.server_cpu_s / each.least_s:.1f} for `{each.protocol}` on {each.scheme}"
        for each in found.floors
    )
    note = (
        "A floor is the counted operations times the library's least cost for one. "
        f"The Server's CPU over its floor is {floors}."
    )
    return markdown(("Speed-up", "Ours", "Goal", "Result"), rows, note)


def _goals(sheet: Sheet, note: str) -> str:
    """A table of goals, with a figure's basis beside it unless it was simply measured."""
    rows = (
        (name.strip(), ours if basis == "measured" else f"{ours} ({basis})", goal, result)
        for name, ours, goal, result, basis in sheet.rows
    )
    return markdown(sheet.headings[:-1], rows, note)


@table
def targets() -> str:
    found = record("targets", targets_record.TargetsRecord)
    rotations = {
        same[0].protocol: [row.server.rotations for row in same]
        for same in _repeats()
        if same[0].scheme == "bfv"
    }
    goals, ranges, subject = [], {}, ""
    for goal in found.goals:
        if goal.name.startswith(" "):
            if goal.name.strip() in ("bytes", "RAM") and goal.verdict == "met":
                continue
            goal = msgspec.structs.replace(goal, name=f"{subject}, {goal.name.strip()}")
        else:
            subject = goal.name.rpartition(", ")[0]
        if goal.unit == "rotations":
            protocol = subject.split()[0].rstrip(",")
            goal = msgspec.structs.replace(goal, value=median(rotations[protocol]))
            ranges[goal.name] = _with_range(rotations[protocol], "{:.1f}".format)
        goals.append(goal)
    sheet = targets_record.sheet(msgspec.structs.replace(found, goals=tuple(goals)))
    rows = [(name, ranges.get(name, ours), *rest) for name, ours, *rest in sheet.rows]
    note = f"Goals for bytes and RAM that are met are left out. {sheet.note}"
    return _goals(replace(sheet, rows=rows), note)


@table
def ranking() -> str:
    found = record("ranking", ranking_record.RankingRecord)
    sheet = ranking_record.sheet(found)
    return _goals(sheet, f"{sheet.note} {measured_on(found.machine)}")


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


@table
def peers_long() -> str:
    return _peers("peers-long")


@table
def million() -> str:
    found = record("million", million_record.MillionRecord)
    sheet = million_record.sheet(found)
    return _goals(sheet, f"{sheet.title}. {sheet.note} {measured_on(found.machine)}")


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
    headings = "Set", "Caught", "On the first try", "Missed on the first try"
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
    def shown(value: float | None) -> str:
        return "" if value is None else f"{value:.4f}"

    found = record("accuracy", AccuracyRecord)
    assert found.retraining
    fixed = [each for each in found.results if each.model.endswith("-fixed")]
    pairs = [(each, found.result(each.model.removesuffix("-fixed"))) for each in fixed]
    gap = max(abs(a.rmse - b.rmse) for a, b in pairs if a.rmse and b.rmse)
    spreads = [each.rmse_std for each in found.results if each.rmse_std]
    rows = (
        (f"`{each.model}`", *map(shown, (each.rmse, each.paper_rmse, each.ndcg_at_10)))
        for each in found.results
        if each not in fixed
    )
    note = (
        f"Measured on {found.dataset.name}, as means of {found.repeats} repeats. The RMSE's "
        f"standard deviation between repeats is {min(spreads):.4f} to {max(spreads):.4f}. The "
        f"encrypted protocols' fixed point moves it by up to about {gap:.5f}. The "
        "[record](records/accuracy.json) also has recall, coverage and iterations."
    )
    curves = {FULL: found.retraining.rmse, PRINTED: found.retraining.printed_rmse}
    steps = 1, 2, 3, 4, 10, 25
    by_step = (
        (f"`{model}`", *(shown(curve[k]) if k < len(curve) else "" for k in steps))
        for model, curve in curves.items()
    )
    scores = markdown(("Model", "RMSE", "The paper's", "nDCG@10"), rows, note)
    moved = found.retraining.joint_gap
    caveat = (
        "In the second row, the tau users' steps do not see the Client's. If they did, predictions "
        f"after {moved.steps} steps would move by {moved.mean:.4f} stars on average and "
        f"{moved.max:.4f} at most, over {moved.clients} Clients."
    )
    return f"{scores}\n\n{markdown(('RMSE after step', *map(str, steps)), by_step, caveat)}"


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
            f"{_name(same[0])}: Server time, bytes",
            f"{units.duration(median(row.server.wall_s for row in same))}, "
            f"{units.size(same[0].bytes.total)}",
            ", ".join(filter(None, _papers(same[0]))),
        )
        for same in _repeats()
        if same[0].scheme == "bfv"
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
    ranked = ", ".join(f"{ndcg[row]:.3f}" for row in ("ease", "most-popular", "cryptorec"))
    rows.append(("nDCG@10 of `ease`, the most popular items, and `cryptorec`", ranked, ""))
    long = record("million", million_record.MillionRecord)
    note = (
        f"At {long.whole.items:,} synthetic items and d = {long.dim}, a `pretrained` query takes "
        f"{units.duration(long.whole.server_cpu_s)} of Server CPU, "
        f"{units.size(long.whole.server_peak_bytes)} of its RAM and "
        f"{units.size(long.whole.total_bytes)} of traffic. {measured_on(costs.machine)} "
        f"The paper used {paper.CORES} cores."
    )
    return markdown(("On MovieLens 1M, or its shape", "Measured", "The paper's"), rows, note)


def rebuilt(page: Path) -> str:
    def fill(place: re.Match[str]) -> str:
        name, *argument = place[1].split(maxsplit=1)
        text = TABLES[name](*argument).strip()
        return f"<!-- table: {place[1]} -->\n{text}\n<!-- end -->"

    return _PLACE.sub(fill, page.read_text())


if __name__ == "__main__":
    for each in PAGES:
        each.write_text(rebuilt(each))
