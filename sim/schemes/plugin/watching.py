"""Follows `phe` and TenSEAL in a party's process, to learn its keys and what it decrypts.

This is the only part of `sim` that imports those libraries. What is under test is a plug-in's use
of them, so they need no independent check.
"""

import functools
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import phe
import tenseal
import tenseal.sealapi as sealapi
from tenseal.tensors.abstract_tensor import AbstractTensor

from sim.schemes.base import Watcher
from sim.schemes.plugin.sight import PaillierSecret, SealSecret, Sight, fingerprint

_MOST_DECRYPTIONS = 256
"""SEAL ciphertexts that are kept for one query."""
_MOST_KEPT_KEYS = 64
_TENSORS = (tenseal.BFVVector, tenseal.CKKSVector, tenseal.BFVTensor, tenseal.CKKSTensor)
_ENCRYPTIONS = ("encrypt", "encrypt_symmetric", "encrypt_zero", "encrypt_zero_symmetric")
_SWITCHES = ("mod_switch_to", "mod_switch_to_next")


def _after(owner: type, name: str, then: Callable[..., None]) -> None:
    """Call `then` with the result and the arguments of each call of a method."""
    method = getattr(owner, name)

    @functools.wraps(method)
    def wrapper(*arguments: Any, **options: Any) -> Any:
        result = method(*arguments, **options)
        then(result, *arguments, **options)
        return result

    setattr(owner, name, wrapper)


def _saved(ciphertext: Any) -> bytes:
    with tempfile.NamedTemporaryFile() as file:
        ciphertext.save(file.name)
        return Path(file.name).read_bytes()


def _load(ciphertext: Any, context: Any, data: bytes) -> None:
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(data)
        ciphertext.load(context, file.name)


def _fingerprint(ciphertext: Any) -> bytes:
    words = ciphertext.dyn_array()
    return fingerprint(words.at(index) for index in range(4))


class LibraryWatcher(Watcher):
    def __init__(self) -> None:
        self._sight, self._last_keys = Sight(), list[PaillierSecret | SealSecret]()
        self._paillier: dict[int, PaillierSecret] = {}
        """The latest private keys, by their modulus."""
        self._seal: dict[tuple[object, ...], SealSecret] = {}
        self._contexts: dict[int, tuple[Any, ...]] = {}
        """What each of SEAL's encryptors and decryptors was made with, by its `id`."""
        self._tapes: dict[bytes, dict[object, bytes]] = {}
        self._tape: dict[object, bytes] | None = None
        self._turns: Counter[object] = Counter()
        self._watch_phe()
        self._watch_tenseal()
        self._watch_sealapi()

    def collect(self) -> Sight:
        sight, self._sight = self._sight, Sight()
        # A key that lasts is made once, and a query that gets no answer decrypts nothing.
        sight.keys = self._last_keys = sight.keys or self._last_keys
        return sight

    @contextmanager
    def repeating(self, name: bytes) -> Iterator[None]:
        self._tape, self._turns = self._tapes.setdefault(name, {}), Counter()
        try:
            yield
        finally:
            self._tape = None

    def _use(self, key: PaillierSecret | SealSecret, decrypting: bool = False) -> None:
        if key not in self._sight.keys:
            self._sight.keys.append(key)
        if decrypting and key not in self._sight.decrypting:
            self._sight.decrypting.append(key)

    # phe

    def _watch_phe(self) -> None:
        def made(_: None, key: Any, *__: Any, **___: Any) -> None:
            self._paillier[key.public_key.n] = secret = PaillierSecret(int(key.p), int(key.q))
            _trim(self._paillier)
            self._use(secret)

        def decrypted(_: int, key: Any, ciphertext: int) -> None:
            self._use(PaillierSecret(int(key.p), int(key.q)), decrypting=True)
            self._sight.decrypted.append(int(ciphertext))

        def encrypted(ciphertext: int, key: Any, *_: Any, **__: Any) -> None:
            if key.n in self._paillier:
                self._use(self._paillier[key.n])
            self._sight.numbers.append(int(ciphertext))

        def taken_out(ciphertext: int, *_: Any, **__: Any) -> None:
            # `phe` itself does this in every sum and product.
            if not sys._getframe(2).f_globals["__name__"].startswith("phe."):
                self._sight.numbers.append(int(ciphertext))

        _after(phe.PaillierPrivateKey, "__init__", made)
        _after(phe.PaillierPrivateKey, "raw_decrypt", decrypted)
        _after(phe.PaillierPublicKey, "raw_encrypt", encrypted)
        _after(phe.EncryptedNumber, "ciphertext", taken_out)

    # SEAL

    def _seal_key(self, context: Any, key: Any) -> SealSecret:
        parameters, words = context.key_context_data().parms(), key.data()
        degree, t = parameters.poly_modulus_degree(), parameters.plain_modulus().value()
        primes = tuple(prime.value() for prime in parameters.coeff_modulus())
        if (name := (primes, t, *map(words.data, range(4)))) not in self._seal:
            evaluated = np.fromiter(map(words.data, range(degree)), "<i8", degree)
            self._seal[name] = SealSecret(degree, primes, t, evaluated.tobytes())
            _trim(self._seal)
        return self._seal[name]

    def _decrypted(self, key: SealSecret, ciphertexts: list[Any]) -> None:
        self._use(key, decrypting=True)
        room = _MOST_DECRYPTIONS - len(self._sight.decrypted)
        self._sight.decrypted += map(_saved, ciphertexts[: max(room, 0)])

    def _again(self, plaintext: object, fresh: bytes) -> bytes | None:
        """An earlier encryption of this plaintext, made at the same turn of the same tape."""
        assert self._tape is not None
        self._turns[plaintext] += 1
        kept = self._tape.setdefault((plaintext, self._turns[plaintext]), fresh)
        return None if kept is fresh else kept

    def _watch_tenseal(self) -> None:
        def key_of(context: Any, key: Any = None) -> SealSecret:
            return self._seal_key(context.seal_context().data, (key or context.secret_key()).data)

        def made(_: None, context: Any, *__: Any, data: Any = None, **___: Any) -> None:
            if data is None:
                self._use(key_of(context))

        def decrypted(_: Any, tensor: Any, secret_key: Any = None) -> None:
            held = getattr(tensor.data, "ciphertext", None) or tensor.data.data
            self._decrypted(key_of(tensor.context(), secret_key), held())

        def encrypted(_: None, tensor: Any, *given: Any, data: Any = None, **named: Any) -> None:
            if data is None and self._tape is not None:
                plain = next(x for x in (*given, *named.values()) if not hasattr(x, "seal_context"))
                name = np.asarray(getattr(plain, "raw", plain), float).tobytes()
                if kept := self._again(name, tensor.serialize()):
                    tensor.data = type(tensor).load(tensor.context(), kept).data

        _after(tenseal.Context, "__init__", made)
        _after(AbstractTensor, "_decrypt", decrypted)
        for tensor in _TENSORS:
            _after(tensor, "__init__", encrypted)

    def _watch_sealapi(self) -> None:
        def generated(_: None, generator: Any, context: Any, *__: Any) -> None:
            self._use(self._seal_key(context, generator.secret_key()))

        def built(_: None, tool: Any, *arguments: Any) -> None:
            self._contexts[id(tool)] = arguments

        def decrypted(_: None, decryptor: Any, ciphertext: Any, __: Any) -> None:
            self._decrypted(self._seal_key(*self._contexts[id(decryptor)]), [ciphertext])

        def encrypted(result: Any, encryptor: Any, *arguments: Any) -> None:
            if result is None and self._tape is not None:
                *given, ciphertext = arguments
                name = tuple(_saved(x) if hasattr(x, "save") else tuple(x) for x in given)
                if kept := self._again(name, _saved(ciphertext)):
                    _load(ciphertext, self._contexts[id(encryptor)][0], kept)

        _after(sealapi.KeyGenerator, "__init__", generated)
        _after(sealapi.Decryptor, "__init__", built)
        _after(sealapi.Encryptor, "__init__", built)
        _after(sealapi.Decryptor, "decrypt", decrypted)
        for name in _ENCRYPTIONS:
            _after(sealapi.Encryptor, name, encrypted)
        for name in _SWITCHES:
            self._watch_switch(name, result_at=-1)
            self._watch_switch(f"{name}_inplace", result_at=0)

    def _watch_switch(self, name: str, result_at: int) -> None:
        """Keep each ciphertext as it was before its modulus was switched, whose rounding would
        hide how far two of them differ."""
        method = getattr(sealapi.Evaluator, name)

        def wrapper(evaluator: Any, *arguments: Any) -> None:
            source, earlier = arguments[0], self._sight.unswitched
            if self._tape is None or not hasattr(source, "is_transparent"):
                method(evaluator, *arguments)
                return
            before = earlier.get(_fingerprint(source)) or _saved(source)
            method(evaluator, *arguments)
            earlier[_fingerprint(arguments[result_at])] = before

        setattr(sealapi.Evaluator, name, wrapper)


def _trim(kept: dict[Any, Any]) -> None:
    while len(kept) > _MOST_KEPT_KEYS:
        del kept[next(iter(kept))]
