"""The Server's figures for Prometheus. They name no offer, though sizes and times can show one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from data.errors import InputError
from harness.service.log import Log
from parties.server import Server

_TOTALS = {
    "count": ("requests", "Requests and closed connections"),
    "request_bytes": ("received_bytes", "Bytes of requests"),
    "response_bytes": ("sent_bytes", "Bytes of responses"),
    "waited_s": ("wait_seconds", "Time in the queue"),
    "worked_s": ("work_seconds", "Time with the workers"),
}
_GAUGES = {
    "running": ("running_queries", "Queries being answered"),
    "waiting": ("waiting_queries", "Queries in the queue"),
    "places": ("query_places", "The most queries that can be running or waiting"),
    "between_rounds": ("queries_between_rounds", "Queries that wait for their Client"),
    "connections": ("connections", "Open connections"),
    "offers": ("offers", "Pairs of a catalogue and a protocol on offer"),
    "preparing": ("preparing", "1 while offers are being prepared ahead of their queries"),
    "uptime_s": ("uptime_seconds", "Time since the Server began"),
}


class _Collector:
    def __init__(self, server: Server, log: Log) -> None:
        self._server, self._log = server, log

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        for field, (name, meaning) in _TOTALS.items():
            family = CounterMetricFamily(f"cryptorec_{name}", meaning, labels=["outcome"])
            for outcome, total in self._log.totals.copy().items():
                family.add_metric([outcome], getattr(total, field))
            yield family
        yield CounterMetricFamily("cryptorec_lost_log_lines", "Unwritten lines", self._log.dropped)
        health = self._server.health()
        for field, (name, meaning) in _GAUGES.items():
            yield GaugeMetricFamily(f"cryptorec_{name}", meaning, getattr(health, field))


@contextmanager
def exposed(host: str, port: int, server: Server, log: Log) -> Iterator[str]:
    """Gives the page's address."""
    try:
        import prometheus_client
    except ImportError:
        raise InputError(
            "--metrics needs prometheus-client. Install it with: pip install 'cryptorec[metrics]'"
        ) from None
    registry = prometheus_client.CollectorRegistry()
    registry.register(_Collector(server, log))
    try:
        http, _ = prometheus_client.start_http_server(port, host.strip("[]"), registry)
    except OSError as error:
        raise InputError(f"Cannot show metrics on {host}:{port}: {error.strerror}.") from None
    # An idle connection must not hold a thread for ever, and a bad one must not write to the log.
    http.RequestHandlerClass.timeout = 10  # type: ignore[attr-defined]
    http.handle_error = lambda *_: None  # type: ignore[method-assign]
    try:
        yield f"http://{host}:{http.server_port}/metrics"
    finally:
        http.shutdown()
        http.server_close()
