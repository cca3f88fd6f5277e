"""SecretFlow's SPU, under its two-party protocol Cheetah, with each party in a process.

Each input is declared as its owner's, which spares sharing it. The parties talk on loopback, and
SPU's own log counts their bytes. Those are the first query's, which sets up the keys.
"""

import multiprocessing
import os
import re
import socket
import tempfile
from concurrent.futures import ProcessPoolExecutor

import job
from spu import api, libspu
from spu.utils import frontend

CLIENT, SERVER = PARTIES = 0, 1
OWNERS = {"r": CLIENT, "A": SERVER, "Q": SERVER}
SECRET = libspu.Visibility.VIS_SECRET


def settings():
    config = libspu.RuntimeConfig(libspu.ProtocolKind.CHEETAH, libspu.FieldType.FM64)
    config.experimental_enable_colocated_optimization = True
    config.enable_pphlo_profile = True
    return config


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        for each in (first, second):
            each.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


def party(rank, ports, program, shares, log):
    options = libspu.logging.LogOptions()
    options.enable_console_logger, options.system_log_path = False, log
    libspu.logging.setup_logging(options)
    description = libspu.link.Desc()
    description.recv_timeout_ms = 300_000
    for other, port in enumerate(ports):
        description.add_party(str(other), f"127.0.0.1:{port}")
    link = libspu.link.create_brpc(description, rank)
    runtime, executable, clock = api.Runtime(link, settings()), libspu.Executable(), job.Clock()
    executable.ParseFromString(program)
    for name, share in shares.items():
        runtime.set_var(name, share)
    for number in range(job.QUERIES):
        link.barrier()
        with clock.timing(number):
            runtime.run(executable)
    output = runtime.get_var("out")
    link.stop_link()
    return clock, output


def main():
    r, A, Q = job.read()
    executable, _ = frontend.compile(
        frontend.Kind.JAX,
        lambda r, A, Q: Q @ (r @ A),
        (r, A, Q),
        {},
        list(OWNERS),
        [SECRET] * len(OWNERS),
        lambda _: ["out"],
    )
    io, ports = api.Io(len(PARTIES), settings()), free_ports()
    shares = {
        name: io.make_shares(value.astype("float32"), SECRET, owner)
        for (name, owner), value in zip(OWNERS.items(), (r, A, Q), strict=True)
    }
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        logs = [os.path.join(folder, f"{rank}.log") for rank in PARTIES]
        with ProcessPoolExecutor(len(PARTIES), spawn) as pool:
            running = [
                pool.submit(
                    party,
                    rank,
                    ports,
                    executable.SerializeToString(),
                    {name: pair[rank] for name, pair in shares.items()},
                    logs[rank],
                )
                for rank in PARTIES
            ]
            clocks, outputs = zip(*(each.result() for each in running), strict=True)
        with open(logs[CLIENT]) as log:
            sent, received = re.search(r"send bytes (\d+), recv bytes (\d+)", log.read()).groups()
    job.report(
        "spu",
        server_cpu_s=min(clocks[SERVER].values()),
        client_cpu_s=clocks[CLIENT][0],
        # The Server's share of the output has yet to reach the Client.
        total_bytes=int(sent) + int(received) + 8 * len(r),
        got=io.reconstruct(list(outputs)),
        wanted=r @ A @ Q.T,
    )


if __name__ == "__main__":
    main()
