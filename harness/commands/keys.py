"""Make a CURVE key pair for a Server or a Client: NAME.pub to hand out, and NAME.secret, which
only you can read. An existing file is never overwritten."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from data.errors import InputError
from harness.commands import Report, runs
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress
from reports.serve import screen as serve_screen
from reports.serve.record import KeysRecord


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="such as server, or keys/laptop")
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.metering import machine
    from parties.net import keyfiles

    name = os.path.expanduser(arguments.name)
    if os.path.basename(name) in ("", ".", ".."):
        raise InputError(f"{name!r} does not name a file. Give a name such as server.")
    files = {"the public key": f"{name}.pub", "the secret key": f"{name}.secret"}
    refuse_to_overwrite("--json", arguments.json, files)
    public, secret = keyfiles.create(Path(name))
    record = KeysRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        public_file=os.fsencode(public).decode(errors="replace"),
        secret_file=os.fsencode(secret).decode(errors="replace"),
        public_key=str(keyfiles.load_public(public)),
    )
    return record, serve_screen.render_keys(record)
