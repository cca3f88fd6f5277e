"""Start a fresh interpreter that cannot outlive this process."""

import contextlib
import os
import signal
import subprocess
import sys
from typing import BinaryIO, cast

_BOOT = os.path.join(os.path.dirname(os.path.abspath(__file__)), "boot.py")
# Processes already fill the cores, and idle BLAS threads spin, which would inflate CPU time.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Child:
    """Runs `module.main(inbox, outbox)`, whose arguments are the far ends of two pipes."""

    def __init__(self, module: str) -> None:
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        watched, held = os.pipe()
        self._lifeline = os.fdopen(held, "wb", buffering=0)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", _BOOT, module, str(watched), path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[watched],
                env=os.environ | _ONE_THREAD,
                # Ctrl-C then reaches the parent alone, which ends its children in order.
                start_new_session=True,
            )
        finally:
            os.close(watched)
        self.pid = self._process.pid
        self.writer = cast(BinaryIO, self._process.stdin)
        self.reader = cast(BinaryIO, self._process.stdout)

    def fate(self) -> str:
        """How it ended, for a message. Call this once its pipe has closed."""
        try:
            code = self._process.wait(2)
        except subprocess.TimeoutExpired:
            return "closed its pipe"
        if code >= 0:
            return f"exited with code {code}"
        hint = ", perhaps for lack of memory" if -code == signal.SIGKILL else ""
        return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"

    def kill(self) -> None:
        """Unlike `end`, this is safe while another thread uses the pipes."""
        self._process.kill()

    def end(self, grace_s: float = 0.0) -> None:
        """Kill and reap it, after `grace_s` seconds in which it may end its own children."""
        try:
            if grace_s:
                self._process.terminate()
                self._process.send_signal(signal.SIGCONT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(grace_s)
        finally:
            # Its session holds whatever a plug-in started in it.
            with contextlib.suppress(OSError):
                os.killpg(self.pid, signal.SIGKILL)
            self._process.kill()
            self._process.wait()
            for pipe in (self.writer, self.reader, self._lifeline):
                with contextlib.suppress(BrokenPipeError):
                    pipe.close()
