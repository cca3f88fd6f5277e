"""What `serve`, `status` and `keys` show."""

from rich.console import Group, RenderableType
from rich.text import Text

from reports import units
from reports.layout import labelled, measured_on, note, table
from reports.serve.record import KeysRecord, Offered, ServeRecord, StatusRecord
from reports.text import inert


def offer_line(offer: Offered) -> str:
    named = f"Catalogue {offer.catalogue!r}" if offer.catalogue else "Default catalogue"
    stated = units.guarantee(offer.epsilon, offer.delta)
    return (
        f"{named}: {offer.protocol} on {offer.scheme}, {offer.model}, "
        f"{units.counted(offer.items, 'item')}{', SYNTHETIC DATA' if offer.synthetic else ''}"
        + (f", private at {stated}" if stated else "")
    )


def render(record: ServeRecord) -> RenderableType:
    stopped = Text(f"Stopped after {units.duration(record.uptime_s)}.", "bold")
    if not record.requests:
        return Group(stopped, Text("No request came."))
    totals = table("Outcome", "Requests", "Received", "Sent", "Mean wait", "Mean work")
    for outcome, each in record.requests.items():
        totals.add_row(
            outcome,
            f"{each.count:,}",
            units.size(each.request_bytes),
            units.size(each.response_bytes),
            units.duration(each.waited_s / each.count),
            units.duration(each.worked_s / each.count),
        )
    return Group(stopped, Text(), totals, Text(), measured_on(record))


def render_keys(record: KeysRecord) -> RenderableType:
    return Group(
        labelled(("Public", inert(record.public_file)), ("Secret", inert(record.secret_file))),
        note("Give the public file to the other party. The secret one stays on this machine."),
    )


def render_status(record: StatusRecord) -> RenderableType:
    facts = {"Responded in": units.duration(record.response_s), "Offers": f"{record.offers:,}"}
    if record.preparing is not None:
        facts["Preparation"] = "not done, so a query may wait" if record.preparing else "done"
    if record.uptime_s is not None:
        facts["Up for"] = units.duration(record.uptime_s)
    if record.answered is not None:
        facts |= {
            "Answered": f"{record.answered:,}",
            "Queries": f"{record.running} running and {record.waiting} waiting, of "
            f"{record.places} places; {record.between_rounds} between rounds",
            "Connections": f"{record.connections:,}",
        }
    return Group(Text(f"The Server is {record.state}.", "bold"), labelled(*facts.items()))
