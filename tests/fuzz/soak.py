"""Ask `serve` 200 real BFV queries, and print its memory as it goes. See docs/guide/serving.md."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from parties.client import Client
from protocols.models import storage
from protocols.pretrained.bfv import PretrainedBfv
from tests.samples import random_model, random_row


def soak(endpoint, server, model):
    protocol = PretrainedBfv()
    with Client(protocol, endpoint) as client:
        for count in range(1, 201):
            row = random_row(100, 10, count)
            ideal = protocol.ideal(model, client.descriptor.declared, row)
            assert client.query(row).output == ideal
            if count in (1, 10, 50, 100, 150, 200):
                each = [p.memory_info().rss / 1e6 for p in (server, *server.children())]
                print(f"{count} queries: {sum(each):.1f} MB resident in {len(each)} processes")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        model, path = random_model(100, 4), Path(folder, "model.npz")
        storage.save(model, path)
        command = [sys.executable, "-m", "harness", "serve", path, "--bind", "tcp://127.0.0.1:0"]
        began = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                endpoint = process.stdout.readline().split()[-1]
                print(f"Listening after {time.monotonic() - began:.1f} s")
                soak(endpoint, psutil.Process(process.pid), model)
            finally:
                process.terminate()
                print(process.communicate()[0])
