"""An invented run record, and a way to see a screen as a log would hold it."""

import io

from msgspec.structs import replace
from rich.console import Console

from reports import paper
from reports.datasets.record import DatasetSummary
from reports.meters import Cost, Flow, PartyUsage, Traffic
from reports.records import Machine
from reports.run import record as run_record

MACHINE = Machine(system="Linux", architecture="x86_64", cpu="a CPU", cores=2, ram_bytes=8 * 10**9)
ML1M = DatasetSummary(
    name="ml1m", synthetic=False, users=6040, items=3952, ratings=1_000_209, notes=()
)


def party(peak, **seconds):
    return PartyUsage(
        pid=1,
        workers=2,
        wall_s=float(sum(seconds.values())),
        cpu_s=2.0 * sum(seconds.values()),
        peak_rss_bytes=peak,
        phases={name: Cost(wall_s=s, cpu_s=2 * s) for name, s in seconds.items()},
        preparation={"start": Cost(wall_s=0.25, cpu_s=0.5)},
        timeline=((0.0, peak // 8), (1.0, peak), (2.0, peak // 2)),
    )


def record(**changes):
    sample = run_record.RunRecord(
        machine=MACHINE,
        versions={"python": "3.11.0"},
        protocol="pretrained",
        scheme="paillier",
        dim=500,
        seed=0,
        dataset=ML1M,
        user="7",
        user_ratings=80,
        exact=True,
        mismatches=0,
        float_distance=run_record.Distance(mean=0.001, max=0.01),
        held_out=run_record.HeldOutError(rmse=0.9, ratings=100, paper_rmse=None),
        ram_check=None,
        bytes=Traffic(
            setup=100_010,
            client_to_server=1_873_742,
            server_to_client=50_000,
            total=2_023_752,
            sent_by_client=Flow(setup=10, keys=256, ciphertexts=1_873_000, framing=486),
            sent_by_server=Flow(setup=100_000, keys=0, ciphertexts=49_900, framing=100),
        ),
        rounds=1,
        client=party(10**8, keygen=5.0, encrypt=0.5, decrypt=0.08),
        server=party(5 * 10**8, evaluate=21.0, sanitise=0.8),
        operations={"multiply": 3},
        parameters={"key_bits": 2048},
        paper=paper.costs("pretrained", "ml1m"),
        top=(run_record.Recommendation(item="1", title="A Film (1999)", score=4.5),),
    )
    return replace(sample, **changes)


def shown(screen, encoding="utf-8"):
    """The stream is strict, so a character outside its encoding fails the test."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    Console(file=stream, width=80, force_terminal=False).print(screen)
    stream.seek(0)
    return stream.read()
