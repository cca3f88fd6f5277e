"""`node.py scheduler`, `node.py worker ADDRESS THREADS NAME` or `node.py cryptorec WORDS...`

Each is confined to loopback: Dask can look for its own address by routing to a public one.
"""

import asyncio
import os
import sys


def loopback_only(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else "127.0.0.1"
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host != "127.0.0.1":
        print(f"Stopped before {event} on {host!r}", file=sys.stderr, flush=True)
        os._exit(99)


async def serve(role, address=None, threads=None, name=None):
    import dask
    from distributed import Scheduler, Worker

    dask.config.set({f"distributed.{role}.http.routes": []})
    where = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if role == "scheduler":
        node = Scheduler(**where)
    else:
        node = Worker(address, name=name, nthreads=int(threads), **where)
    async with node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    sys.addaudithook(loopback_only)
    if sys.argv[1] == "cryptorec":
        from harness.__main__ import main

        del sys.argv[1]
        sys.exit(main())
    asyncio.run(serve(*sys.argv[1:]))
