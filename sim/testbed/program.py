"""The Server that `run` and `costs` start, which reads its model from a file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from parties.coins import fresh_seed
from parties.process import control, server_program
from parties.process.child import Child
from parties.process.resources import DEFAULT_MAX_RAM
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.kind import AnyModel
from sim.testbed.faults import PartyFault, killed_after


@contextmanager
def listening(protocol: Protocol, model: AnyModel, limit_s: float) -> Iterator[str]:
    """Gives its endpoint."""
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "model.npz")
        storage.save(model, path)
        stack.callback((child := Child(server_program.__name__)).end)
        stack.enter_context(killed_after(limit_s, child.kill))
        packed = control.pack_protocol(protocol)
        job = control.ServerJob(packed, os.fsencode(path), 1, DEFAULT_MAX_RAM, 0.0, fresh_seed())
        child.writer.write(control.encode(job))
        child.writer.flush()
        events = map(control.decode_event, child.reader)
        event = next((each for each in events if not isinstance(each, control.Phase)), None)
        if not isinstance(event, control.Listening):
            cause = event.message if isinstance(event, control.Failed) else f"it {child.fate()}"
            raise PartyFault("server", f"its program did not start: {cause.rstrip('.')}")
        yield event.endpoint
