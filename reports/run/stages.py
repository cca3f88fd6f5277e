"""A query's stages as rows of text."""

from collections.abc import Iterator, Sequence

from reports import units
from reports.meters import Stage

HEADINGS = ("Stage", "Server", "its CPU", "Client", "her CPU", "Up", "Down", "Rounds")
NOTE = "Up is to the Server. The descriptor and framing belong to no stage."


def stage_rows(stages: Sequence[Stage]) -> Iterator[list[str]]:
    for stage in stages:
        times = stage.server.wall_s, stage.server.cpu_s, stage.client.wall_s, stage.client.cpu_s
        sizes = map(units.size, (stage.client_to_server, stage.server_to_client))
        yield [stage.name, *map(units.duration, times), *sizes, f"{stage.rounds:.3g}"]
