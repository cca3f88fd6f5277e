"""Names for rows, workloads and machines, each just long enough to tell them apart."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from reports import units
from reports.comparison.record import Query, Row, Workload
from reports.records import Machine

_DISTINCTIONS: tuple[Callable[[Query], str], ...] = (
    lambda query: query.variant,
    lambda query: f"output noise {query.output_noise:g}",
    lambda query: units.counted(query.workers, "worker"),
    lambda query: query.latency.link.name if query.latency else "",
    lambda query: query.source,
)


def machines(rows: Sequence[Row]) -> dict[Machine, str]:
    """Each machine that timed a row. They have names only if there are several."""
    found = dict.fromkeys(row.query.machine for row in rows if row.query)
    return {each: f"machine {n}" if len(found) > 1 else "" for n, each in enumerate(found, 1)}


def machine_name(machine: Machine) -> str:
    return (
        f"{units.counted(machine.cores, 'core')} of {machine.cpu}, "
        f"{units.size(machine.ram_bytes)} RAM, {machine.system} on {machine.architecture}"
    )


def workload_name(workload: Workload) -> str:
    size = units.counted(workload.items, "item")
    if workload.dataset == f"{workload.items}-items":
        return f"{size}, {workload.data}"
    return f"{workload.dataset}: {size}, {workload.data}"


def dimension(query: Query) -> str:
    return units.dimension(query.dim, 0.0 if query.sparse else None)


def usual_dimensions(rows: Sequence[Row]) -> dict[Workload, str]:
    """The commonest for each workload. A row with another says so in its label."""
    counts: dict[Workload, Counter[str]] = defaultdict(Counter)
    for query in (row.query for row in rows if row.query):
        counts[query.workload][dimension(query)] += 1
    return {workload: count.most_common(1)[0][0] for workload, count in counts.items()}


def labels(rows: Sequence[Row], *, machine: bool = True) -> list[str]:
    """Rows of one workload and machine get different labels."""
    names, usual = machines(rows), usual_dimensions(rows)
    made = [str(row.identity) for row in rows]
    queries = {at: row.query for at, row in enumerate(rows) if row.query}
    for at, query in queries.items():
        unusual = dimension(query) if dimension(query) != usual[query.workload] else ""
        made[at] = ", ".join(filter(None, (made[at], unusual, names[query.machine] * machine)))
    for distinction in _DISTINCTIONS:
        alike = defaultdict(list)
        for at, query in queries.items():
            alike[made[at], query.workload, query.machine].append(at)
        for twins in alike.values():
            if len({distinction(queries[at]) for at in twins}) > 1:
                for at in twins:
                    made[at] = ", ".join(filter(None, (made[at], distinction(queries[at]))))
    return made
