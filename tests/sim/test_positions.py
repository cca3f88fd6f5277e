"""The search for a position that follows a secret, on invented views."""

import numpy as np
import pytest

from sim.evidence import positions
from sim.evidence.fields import Field

T = 1_032_193
rng = np.random.default_rng()


def octets(array):
    return Field(np.frombuffer(np.asarray(array).tobytes(), np.uint8), 256)


def noise(count=3000):
    return rng.integers(256, size=count, dtype=np.uint8)


def clear_byte(world):
    return {"a": octets(np.insert(noise(), 1234, world == 2))}


def clear_bit(world):
    data = noise()
    data[77] = data[77] & 251 | 4 * (world % 2)
    return {"a": octets(data)}


def from_the_end(world):
    return {"a": octets(np.append(noise(rng.integers(100, 200)), np.uint8([world, 9])))}


def faint_everywhere(world):
    return {"a": Field(rng.normal(size=4000) + 0.5 * (world == 1) * np.sin(np.arange(4000)))}


def wider(world):
    return {"a": Field(rng.normal(0, 1 + (world == 1), 2000))}


def one_mask_for_all(world):
    return {"a": Field((np.arange(50) * world + rng.integers(T)) % T, T)}


def mask_sent_too(world):
    mask = rng.integers(2**32, size=18, dtype=np.uint32)
    return {"a": octets(np.uint32(world) - mask), "b": octets(mask)}


def key_stream_sent_too(world):
    return {"a": octets((stream := noise(40)) ^ np.uint8(world)), "b": octets(stream)}


def mask_of_floats(world):
    mask = rng.integers(1000, size=18).astype(float)
    return {"a": octets(mask + world), "b": octets(mask)}


def longer(world):
    return {"a": octets(noise(100 + (world == 3)))}


def search(sample):
    return positions.confirm(sample, positions.explore(sample, 4, 8), 1e-6)


@pytest.mark.parametrize(
    ("sample", "where"),
    [
        (clear_byte, "a, byte 1,234"),
        (clear_bit, "a, byte 77, bit 2"),
        (from_the_end, "byte 1 from the end"),
        (faint_everywhere, "and many others"),
        (wider, "the size of a"),
        (one_mask_for_all, "less a, entry"),
        (mask_sent_too, "plus"),
        (key_stream_sent_too, "xor"),
        (mask_of_floats, "less"),
        (longer, "the length of a"),
    ],
)
def test_a_difference_is_found_and_named(sample, where):
    assert where in search(sample).where


def test_views_that_only_drift_or_share_masks_raise_no_alarm():
    clock = iter(range(10**6))

    def sample(_):
        drifting = {"count": Field(np.array([next(clock), rng.normal()]))}
        return drifting | mask_sent_too(1) | {"c": octets(noise(rng.integers(50, 60)))}

    assert [search(sample) for _ in range(20)] == [None] * 20
