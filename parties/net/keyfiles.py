"""CURVE keys, which identify a party and encrypt its connections, and their files.

They last for as long as their owner likes, and have nothing to do with a query's homomorphic keys.
A file holds one line for each key: a label with the format's version, the key in Z85, any comment.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq
from zmq.utils import z85

from data.errors import InputError

_PUBLIC, _SECRET = "cryptorec-public-key-1", "cryptorec-secret-key-1"
_MOST_BYTES = 1 << 20
_REMEDY = "`cryptorec keys NAME` makes NAME.pub and NAME.secret."


@dataclass(frozen=True)
class PublicKey:
    z85: bytes

    def __str__(self) -> str:
        return f"{_PUBLIC} {self.z85.decode()}"


@dataclass(frozen=True)
class KeyPair:
    secret: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(zmq.curve_keypair()[1])

    @property
    def public(self) -> PublicKey:
        return PublicKey(zmq.curve_public(self.secret))


def create(name: Path) -> tuple[Path, Path]:
    """Write a new pair as NAME.pub and NAME.secret, or neither."""
    pair, public, secret = KeyPair.generate(), Path(f"{name}.pub"), Path(f"{name}.secret")
    files = (secret, f"{_SECRET} {pair.secret.decode()}", 0o600), (public, pair.public, 0o644)
    made: list[Path] = []
    try:
        for path, line, mode in files:
            # Renaming a draft into place would replace a file that appeared in the meantime.
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                made.append(path)
                file.write(f"{line}\n")
    except OSError as error:
        for half_made in made:
            half_made.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(
                f"{path} exists, and a key is never overwritten. Choose another name."
            ) from None
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return public, secret


def load_public(path: str | os.PathLike[str]) -> PublicKey:
    """The one key of a `.pub` file."""
    return PublicKey(_only(Path(path), _PUBLIC))


def load_secret(path: str | os.PathLike[str]) -> KeyPair:
    """The pair of a `.secret` file, which only its owner may be able to read."""
    pair = KeyPair(_only(Path(path), _SECRET))
    if os.stat(path).st_mode & 0o077:
        raise InputError(f"Other users can open the secret key {path}. Run: chmod 600 {path}")
    return pair


def load_allowed(path: str | os.PathLike[str]) -> frozenset[PublicKey]:
    """Every public key in a file, or in a folder's `.pub` files."""
    keys, faults = readable_keys(path, pipes=True)
    if faults:
        raise InputError(faults[0])
    return keys


def readable_keys(
    path: str | os.PathLike[str], *, pipes: bool = False
) -> tuple[frozenset[PublicKey], list[str]]:
    """As `load_allowed`, but a file or line that cannot be read only adds a sentence on why.

    Without `pipes` only ordinary files are opened, since anything else may block for ever.
    """
    keys, faults, files = set[PublicKey](), list[str](), [Path(path)]
    if os.path.isdir(path):
        try:
            files = sorted(Path(path, name) for name in os.listdir(path) if name.endswith(".pub"))
        except OSError as error:
            return frozenset(), [f"Cannot read the folder {path}: {error.strerror}."]
    for file in files:
        try:
            if not pipes and os.path.exists(file) and not os.path.isfile(file):
                raise InputError(f"The key file {file} is not an ordinary file.")
            found, bad_lines = _read(file, _PUBLIC)
        except InputError as error:
            found, bad_lines = [], [str(error)]
        keys.update(map(PublicKey, found))
        faults += bad_lines
    if not keys and not faults:
        faults.append(f"{path} holds no public key. {_REMEDY}")
    return frozenset(keys), faults


def _only(path: Path, label: str) -> bytes:
    keys, faults = _read(path, label)
    if faults:
        raise InputError(faults[0])
    if len(keys) != 1:
        raise InputError(f"{path} holds {len(keys)} keys, not one. {_REMEDY}")
    return keys[0]


def _read(path: Path, label: str) -> tuple[list[bytes], list[str]]:
    """The keys, and a sentence for each line that holds something else."""
    try:
        with open(path, "rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the key file {path}: {error.strerror}.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path} is too large to be a key file. {_REMEDY}")
    keys, faults = [], []
    for number, line in enumerate(content.decode("utf-8-sig", "replace").splitlines(), 1):
        match line.split():
            case [found, key, *_] if found == label and _is_key(key.encode()):
                keys.append(key.encode())
            case [found, *_] if found in {_PUBLIC, _SECRET} - {label}:
                held, wanted = ("secret", "pub") if found == _SECRET else ("public", "secret")
                faults.append(f"{path} holds a {held} key. Give the .{wanted} file here.")
            case [found, *_] if not found.startswith("#"):
                # The line is not quoted, since it may be a damaged secret.
                faults.append(f"Line {number} of {path} is not a CryptoRec key. {_REMEDY}")
    return keys, faults


def _is_key(text: bytes) -> bool:
    if len(text) != 40 or not set(text) <= set(z85.Z85CHARS):
        return False
    # Five characters stand for four bytes, and the largest groups overflow.
    groups = (text[at : at + 5][::-1] for at in range(0, 40, 5))
    return all(sum(z85.Z85MAP[c] * 85**i for i, c in enumerate(g)) < 1 << 32 for g in groups)
