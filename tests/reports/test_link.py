import pytest

from harness.metering.link import parse_link, project
from reports.meters import Link


@pytest.mark.parametrize(
    ("text", "name", "rate", "rtt"),
    [
        ("lan", "lan", 1e9, 0.0005),
        ("wan", "wan", 1e8, 0.04),
        (" 4G", "4g", 1e7, 0.06),
        ("50Mbit,20ms", "custom", 5e7, 0.02),
        ("1.5 Gbit/s, 200 us", "custom", 1.5e9, 0.0002),
        ("64kbps,.6s", "custom", 64e3, 0.6),
        ("1e6bit,0ms", "custom", 1e6, 0),
    ],
)
def test_links_are_read(text, name, rate, rtt):
    assert parse_link(text) == Link(name=name, bits_per_s=rate, rtt_s=rtt)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lan, wan, 4g or RATE,RTT"),
        ("1,5Mbit,3ms", "RATE,RTT"),
        ("50,20ms", "rate in bits"),
        ("50MB/s,20ms", "rate in bits"),
        ("50MBps,20ms", "rate in bits"),
        ("0Mbit,20ms", "not from 1bit"),
        ("1e999Mbit,20ms", "not from 1bit"),
        ("5Mbit,20", "round-trip time"),
        ("5Mbit,-1ms", "round-trip time"),
        ("5Mbit,1e999s", "more than an hour"),
    ],
)
def test_a_bad_link_is_explained(text, message):
    with pytest.raises(ValueError, match=message):
        parse_link(text)


def test_the_parts_add_up_and_are_labelled():
    link = parse_link("8Mbit,250ms")
    latency = project(link, total_bytes=3_000_000, rounds=1, client_wall_s=1, server_wall_s=4)
    assert (latency.compute_s, latency.transfer_s, latency.round_trips_s) == (5, 3, 1.25)
    assert str(latency) == "9.25 s (projected)"
    assert str(link) == "custom (8 Mbit/s, 250 ms round trip)"
