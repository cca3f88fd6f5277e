"""Known amounts of work for child processes, and a check that they have gone."""

import os
import time

import psutil


def burn(seconds):
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass


def spike(size):
    """Touch `size` bytes and free them at once."""
    return len(b"\1" * size)


def pid(_):
    return os.getpid()


def fail(error):
    if error:
        raise error


def alive(processes):
    """An orphan stays a zombie until init reaps it, which some containers never do."""

    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(lives, processes))


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def pass_gate(path):
    """Say that this process has come, and wait for the file `path` to exist."""
    open(f"{path}.{os.getpid()}", "w").close()
    assert eventually(lambda: os.path.exists(path))
