"""The plug-ins with toy parameters, made small enough to break within a second."""

from tests.gallery.sighted.on_phe import ToyKey
from tests.gallery.sighted.on_seal import ToyRing


class TinyKey(ToyKey):
    key_bits = 72


class TinyRing(ToyRing):
    degree = 16
