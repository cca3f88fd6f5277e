"""The model of a network link: what latency a measured query would have on it."""

import re

from reports.meters import Latency, Link

ROUND_TRIPS_TO_CONNECT = 3
"""One for TCP and two for ZeroMQ's handshake, without CURVE."""
_PRESETS = {"lan": "1Gbit,0.5ms", "wan": "100Mbit,40ms", "4g": "10Mbit,60ms"}
_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*"
_RATE = re.compile(_NUMBER + r"([kKmMgG]?)(?:(?i:bit(?:/s)?)|bps|b/s)")
_RTT = re.compile(_NUMBER + r"(us|ms|s)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_PER_SECOND = {"us": 1e6, "ms": 1e3, "s": 1.0}


def parse_link(text: str) -> Link:
    """`lan`, `wan`, `4g` or `RATE,RTT`. Raises `ValueError`."""
    name = text.strip().lower()
    parts = [part.strip() for part in _PRESETS.get(name, text).split(",")]
    if len(parts) != 2:
        raise ValueError(f"{text!r} is not {', '.join(_PRESETS)} or RATE,RTT such as 50Mbit,20ms")
    # Units are required: a bare number, or MB, could be bits or bytes.
    rate, rtt = _RATE.fullmatch(parts[0]), _RTT.fullmatch(parts[1].lower())
    if not rate:
        raise ValueError(f"{parts[0]!r} is not a rate in bits, such as 500kbit or 50Mbit")
    if not rtt:
        raise ValueError(f"{parts[1]!r} is not a round-trip time such as 20ms or 0.6s")
    bits_per_s = float(rate[1]) * _PREFIXES[rate[2].lower()]
    rtt_s = float(rtt[1]) / _PER_SECOND[rtt[2]]
    if not 1 <= bits_per_s <= 1e15:
        raise ValueError(f"the rate {parts[0]!r} is not from 1bit to 1000000Gbit")
    if rtt_s > 3600:
        raise ValueError(f"the round-trip time {parts[1]!r} is more than an hour")
    return Link(name=name if name in _PRESETS else "custom", bits_per_s=bits_per_s, rtt_s=rtt_s)


def project(
    link: Link,
    *,
    total_bytes: int,
    rounds: int,
    client_wall_s: float,
    server_wall_s: float,
    set_up: int = 1,
    connections: int = 1,
) -> Latency:
    """Nothing overlaps, so the parts add. Loss, slow start and packet headers are left out.

    `rounds` counts the exchanges after set-up, as records do, and `set_up` those before.
    `client_wall_s` should include key generation, since every query has fresh keys.
    """
    compute_s, transfer_s = client_wall_s + server_wall_s, 8 * total_bytes / link.bits_per_s
    round_trips = connections * ROUND_TRIPS_TO_CONNECT + set_up + rounds
    return Latency(
        link=link,
        compute_s=compute_s,
        transfer_s=transfer_s,
        round_trips=round_trips,
        round_trips_s=round_trips * link.rtt_s,
        total_s=compute_s + transfer_s + round_trips * link.rtt_s,
    )
