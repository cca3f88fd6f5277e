"""The soak's Client keys, and when each was withdrawn."""

import math
import time
from contextlib import contextmanager
from pathlib import Path

from parties.net import keyfiles


class Keys:
    """A key is named by its files' path within the folder, without the suffix."""

    def __init__(self, folder, count):
        self._folder = folder
        (folder / "clients").mkdir()
        self._unused = [f"clients/{n}" for n in range(count)]
        self._pairs = {
            name: keyfiles.load_secret(keyfiles.create(folder / name)[1])
            for name in ("server", "monitor", *self._unused)
        }
        self._spoilt, self._all_away_until = set(), 0.0
        self.gone = []
        """The keys that are known to be withdrawn for good."""
        self.withdrawals = []
        """A key in Z85, or None for all; and from when to when it was known to be withdrawn."""

    def fresh(self):
        return self._unused.pop()

    def options(self, key):
        return {"server_key": self._pairs["server"].public, "client_key": self._pairs[key]}

    def was_touched(self, key, since):
        """Whether the Server may have had cause to deny it."""
        return key in self._spoilt or self._all_away_until >= since

    def spoil(self, key, remove):
        self._spoilt.add(key)
        file = Path(f"{self._folder / key}.pub")
        file.unlink(missing_ok=True) if remove else file.write_text("no key")

    def note_withdrawn(self, key):
        self.withdrawals.append((self._pairs[key].public.z85.decode(), time.monotonic(), math.inf))
        self.gone.append(key)

    @contextmanager
    def all_away(self):
        """Gives a function to call once the Server has shown that it admits none."""
        folder, since, self._all_away_until = self._folder / "clients", [], math.inf
        away = folder.rename(self._folder / "away")
        folder.mkdir()
        yield lambda: since.append(time.monotonic())
        self.withdrawals.append((None, since[0], time.monotonic()))
        away.replace(folder)

    def note_back(self):
        self._all_away_until = time.monotonic()
