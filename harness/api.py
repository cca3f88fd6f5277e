"""CryptoRec from Python: train, serve and query a model, or meter and test a protocol.

See docs/reference/api.md.

The names in `__all__` are the only public ones. Every other module is internal and may change.
"""

# First, since the next imports would run the caller's own `data.py`.
import harness.shadowing

# isort: split

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import pandas as pd

import data.datasets
import harness.service.query
import harness.service.train
from data.errors import InputError
from data.ratings import Catalogue
from harness.metering.link import parse_link
from harness.progress import Progress
from harness.service.offering import Offering
from harness.service.serve import Admission, Service
from harness.service.validation import Validation
from harness.studies import public_list
from parties.errors import PartyError, Refused
from parties.net import keyfiles
from parties.process.resources import DEFAULT_MAX_RAM
from parties.process.worker_group import Capacity
from protocols import registry
from protocols.errors import PluginError, Refusal
from protocols.models import privacy, storage
from protocols.models.kind import AnyModel, Options
from protocols.models.kinds import kind_of
from protocols.plugins.plugin import Plugin
from reports.importing.record import Changes
from reports.query.screen import SYNTHETIC
from reports.records import ScoreUnit
from reports.run.record import RunRecord
from reports.security.record import SecurityRecord
from reports.text import escaped
from reports.units import counted

__all__ = [
    "CryptoRecWarning",
    "InputError",
    "Model",
    "Result",
    "Server",
    "ServerError",
    "import_model",
    "load_model",
    "query",
    "run",
    "security",
    "serve",
    "train",
]

type _Path = str | os.PathLike[str]
type _Table = pd.DataFrame | _Path
type _Protocol = str | type[Plugin]
type _Missing = str | float | Sequence[str | float]
type _Columns = Sequence[str] | Mapping[str, str | int]


class ServerError(Exception):
    """A party, a plug-in or the network failed, or the Server refused or sent something invalid.

    `busy` is true if it only had no room, so that trying later may work.
    """

    def __init__(self, message: str, busy: bool = False) -> None:
        super().__init__(message)
        self.busy = busy


class CryptoRecWarning(UserWarning):
    """The call worked, but something in its input or its result needs a look."""


class Model:
    """A trained model: the Server's secret. `train` and `load_model` make one."""

    def __init__(
        self,
        _model: AnyModel,
        _validation: Validation | None = None,
        _changes: Changes | None = None,
    ) -> None:
        self._model, self._validation, self._changes = _model, _validation, _changes

    @property
    def kind(self) -> str:
        """As `train` takes it in `model`."""
        return kind_of(self._model).name

    @property
    def items(self) -> pd.DataFrame:
        """The catalogue, with the columns `item` and `title`."""
        return _items(self._model.catalogue)

    @property
    def synthetic(self) -> bool:
        """Whether it was trained on synthetic ratings."""
        return self._model.synthetic

    @property
    def epsilon(self) -> float | None:
        """With `delta`, the differential privacy of its training users. None if they have none."""
        return self._model.guarantee.epsilon if self._model.guarantee else None

    @property
    def delta(self) -> float | None:
        return self._model.guarantee.delta if self._model.guarantee else None

    @property
    def validation_rmse(self) -> float | None:
        """The error on users left out of a first fit. None for ranks, or after `load_model`."""
        return self._validation.rmse if self._validation else None

    @property
    def validation_ndcg(self) -> float | None:
        """nDCG@10 on the same users. `import_model` gives both only with `ratings`."""
        return self._validation.ndcg if self._validation else None

    @property
    def scores(self) -> ScoreUnit:
        """What its scores are: "stars", or "ranks" if only their order counts."""
        return kind_of(self._model).scores

    @property
    def changes(self) -> Changes | None:
        """What the rank cut and the rounding changed. None unless `import_model` made it."""
        return self._changes

    def save(self, path: _Path) -> None:
        """Write an `.npz` file. An older one stays whole until the new one is complete."""
        storage.save(self._model, Path(os.path.expanduser(path)))

    def __repr__(self) -> str:
        label = ", synthetic" if self.synthetic else ""
        return f"<Model {self.kind}, {counted(len(self._model.catalogue), 'item')}{label}>"


class Server:
    """What `serve` gives. Run it in a `with` block or, in a notebook, by `start` and `stop`."""

    def __init__(self, _begin: Callable[[], Service]) -> None:
        self._begin = _begin
        self._service: Service | None = None
        self._address: str | None = None

    @property
    def address(self) -> str:
        """What `query` connects to, with the port that was really bound."""
        if self._address is None:
            raise InputError("This Server has not been started. Use `with`, or call `start()`.")
        return self._address

    def start(self) -> Self:
        """Serve in the background until `stop`, or until Python exits."""
        if self._service is None:
            with _server_errors():
                self._service = self._begin()
            self._address = self._service.endpoint
            _warn(self._service.skipped)
        return self

    def stop(self, *, finish: bool = True) -> None:
        """End the workers, once the accepted queries are answered or, without `finish`, refused."""
        service, self._service = self._service, None
        if service:
            with _server_errors():
                service.close(finish=finish)

    __enter__ = start

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.stop(finish=error is None)

    def __repr__(self) -> str:
        return f"<Server at {self._address}>" if self._service else "<Server, not running>"


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What `query` returns. Ids and titles are exactly as the Server sent them."""

    top: pd.DataFrame
    """The best unrated items, best first: `item`, `title`, `score`."""
    predictions: pd.DataFrame
    """Every item: `item`, `title`, `score` (not clipped to the scale), `rated`."""
    unmatched: pd.DataFrame
    """Her rows that took no part: `line` (counted from 1), `text`, `reason`."""
    synthetic: bool
    """Whether a model behind these scores was trained on synthetic ratings."""
    bytes_sent: int
    bytes_received: int
    """This and `bytes_sent` count every byte that TCP carried, set-up included."""


def train(
    ratings: _Table,
    *,
    titles: _Table | None = None,
    model: str = "cryptorec",
    dim: int | None = None,
    seed: int = 0,
    columns: _Columns | None = None,
    scale: Sequence[float] | None = None,
    feedback: str | None = None,
    missing: _Missing | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
) -> Model:
    """Train on all of `ratings`: a frame or file of user, item and rating, or a dataset's name.

    `titles` holds item ids and their titles. `model` is the kind to train, and `dim` its dimension
    (by default the kind's own). `columns`, such as `{"user": "who"}`, and `scale`, such as
    `(1, 10)`, say what cannot be recognised. The same input and `seed` give the same model.
    `feedback` is "ratings", "counts" or "clicks", and `missing` the codes for not rated.

    `epsilon` and `delta` give each user differential privacy. `titles` must then be a public list
    of the items, `scale` must be given, and `seed` no longer fixes the model.
    """
    plan = harness.service.train.plan(model, dim, seed, epsilon, delta)
    read = partial(
        data.datasets.load, ratings, seed=seed, columns=columns, feedback=feedback, missing=missing
    )
    if plan.guarantee:
        dataset = public_list.load(read, ratings, titles, scale, feedback)
    else:
        dataset = read(titles=titles, scale=scale)
    _warn(dataset.notes)
    trained = harness.service.train.fit(dataset, plan, Progress())
    _warn(trained.warnings)
    return Model(trained.model, trained.validation)


def import_model(
    items: Iterable[Any] | _Path | None = None,
    *,
    factors: Any = None,
    matrix: Any = None,
    biases: Any = None,
    titles: _Table | None = None,
    scores: str = "ranks",
    feedback: str | None = None,
    scale: Sequence[float] | None = None,
    dim: int | None = None,
    regularisation: float | None = None,
    ratings: _Table | None = None,
    columns: _Columns | None = None,
    missing: _Missing | None = None,
    seed: int = 0,
) -> Model:
    """A model of item `factors`, or of an item-by-item `matrix`, that another library trained.

    `items` holds the id of each row. The keywords are the flags of `cryptorec import`, and an
    array may be given in memory or as a file. The result's `changes` says what was lost.
    """
    from harness.service import importing

    request = importing.Request(
        items=items,
        factors=factors,
        matrix=matrix,
        biases=biases,
        titles=titles,
        scores=scores,
        feedback=feedback,
        scale=scale,
        dim=dim,
        regularisation=regularisation,
        ratings=ratings,
        columns=columns,
        missing=missing,
        seed=seed,
    )
    imported = importing.convert(request)
    _warn(imported.warnings)
    return Model(imported.model, imported.validation, imported.changes)


def load_model(path: _Path) -> Model:
    """Read and check a file that `Model.save` or `cryptorec train` wrote."""
    return Model(storage.load(Path(os.path.expanduser(path))))


def serve(
    models: Model | _Path | Mapping[str, Model | _Path],
    *,
    bind: str = "tcp://127.0.0.1:0",
    protocols: _Protocol | Sequence[_Protocol] = (),
    iterations: int | None = None,
    backend: str | None = None,
    key_bits: int | None = None,
    workers: int | None = None,
    output_noise: float = 0.0,
    key: _Path | None = None,
    allow: _Path | None = None,
    insecure: bool = False,
) -> Server:
    """Serve a model, or several catalogues by name, in the background: see `Server`.

    By default it listens on a free port of this machine alone. Any other address needs both `key`,
    the Server's `.secret` file, and `allow`, a file or folder of Clients' public keys; or else
    `insecure`. `retrain` is offered only
    if `protocols` names it, and takes `iterations` steps: 4 by default.
    """
    _check_whole(1, iterations=iterations, key_bits=key_bits)
    named = models if isinstance(models, Mapping) else {"": models}

    def begin() -> Service:
        sources = {name: _source(each) for name, each in named.items()}
        steps = None if iterations is None else int(iterations)
        secret = None if key is None else keyfiles.load_secret(key)
        return Service(
            Offering(sources, _names(protocols), (), steps, output_noise, backend, key_bits),
            bind,
            Capacity(workers),
            Admission(secret, () if allow is None else [allow], insecure),
        )

    return Server(begin)


def query(
    ratings: _Table,
    server: Server | str,
    *,
    catalogues: str | Sequence[str] = (),
    protocol: _Protocol | None = None,
    scheme: str | None = None,
    top: int = 10,
    timeout: float | None = None,
    columns: _Columns | None = None,
    scale: Sequence[float] | None = None,
    feedback: str | None = None,
    missing: _Missing | None = None,
    server_key: _Path | None = None,
    key: _Path | None = None,
    allow_large_parameters: bool = False,
    only: _Path | Iterable[object] | None = None,
    exclude: _Path | Iterable[object] | None = None,
    cache: bool = True,
) -> Result:
    """Get a prediction for every item, without showing `ratings` to the Server.

    `ratings` is a frame or file of item or title, and rating. Each catalogue is queried under a
    fresh key pair, and the Server sees which were chosen. The defaults are its only catalogue,
    `pretrained` or else its only protocol, and 900 seconds for each response. `server_key`, its
    `.pub` file, turns CURVE on; `key` is the Client's `.secret` file. `only` and `exclude` are
    item ids, or files of them, that `top` is kept to or leaves out. Without `cache` she neither
    uses nor keeps a copy of the catalogue.
    """
    _check_whole(0, top=top)
    if not isinstance(server, Server | str):
        raise InputError("`server` must be an address, or what `with serve(...) as server` gives.")
    with _server_errors():
        answer = harness.service.query.study(
            ratings,
            server.address if isinstance(server, Server) else server,
            catalogues=_names(catalogues),
            protocol=protocol,
            scheme=scheme,
            top=top,
            timeout=timeout,
            columns=columns,
            scale=scale,
            feedback=feedback,
            missing=missing,
            server_key=server_key,
            key=key,
            allow_large_parameters=allow_large_parameters,
            only=only,
            exclude=exclude,
            cache=cache,
        )
    record = answer.record
    _warn(record.warnings)
    if record.unmatched:
        _warn([f"{counted(len(record.unmatched), 'row')} matched no item: see `unmatched`."])
    if record.synthetic:
        _warn([SYNTHETIC])

    predictions = _items(answer.catalogue)
    predictions["score"] = list(record.predictions.values())
    predictions["rated"] = predictions.index.isin(answer.rated.items)
    best = [(each.item, each.title, each.score) for each in record.top]
    unmatched = [(row.line, row.text, row.reason) for row in record.unmatched]
    sent, received = record.bytes.sent_by_client, record.bytes.sent_by_server
    return Result(
        top=pd.DataFrame(best, columns=["item", "title", "score"]),
        predictions=predictions,
        unmatched=pd.DataFrame(unmatched, columns=["line", "text", "reason"]),
        synthetic=record.synthetic,
        bytes_sent=record.bytes.client_to_server + sent.setup,
        bytes_received=record.bytes.server_to_client + received.setup,
    )


def run(
    protocol: _Protocol,
    dataset: _Table | None = None,
    *,
    scheme: str | None = None,
    model: _Path | None = None,
    dim: int | None = None,
    iterations: int | None = None,
    backend: str | None = None,
    key_bits: int | None = None,
    user: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    max_ram: int = DEFAULT_MAX_RAM,
    timeout: float | None = None,
    output_noise: float = 0.0,
    link: str | None = None,
    emulate: bool = False,
    top: int = 10,
    data_dir: _Path | None = None,
    titles: _Table | None = None,
    columns: _Columns | None = None,
    scale: Sequence[float] | None = None,
    feedback: str | None = None,
    missing: _Missing | None = None,
) -> RunRecord:
    """One metered, checked query: the record that `cryptorec run --json` writes.

    `protocol` is a name, `FILE.py:Class`, `FILE.toml` or a subclass of `Plugin`. The keywords are
    the command's flags. A failed check raises nothing: `failures` lists it.
    """
    from harness.studies import model_files
    from harness.studies import run as study

    _check_whole(0, top=top)
    _check_whole(1, iterations=iterations, key_bits=key_bits, workers=workers, max_ram=max_ram)
    kind, model_file = model_files.chosen(model, dim)
    schemes = [] if scheme is None else [scheme]
    wanted = registry.Selection([protocol], schemes, kind, iterations, backend, key_bits)
    able = registry.resolve(wanted)
    try:
        network = None if link is None else parse_link(link)
    except ValueError as error:
        raise InputError(f"Cannot use that `link`: {error}.") from None
    options = Options(dim, seed)
    loaded = (
        None
        if dataset is None
        else _dataset(
            dataset,
            data_dir,
            seed=seed,
            columns=columns,
            scale=scale,
            titles=titles,
            feedback=feedback,
            missing=missing,
        )
    )
    with _server_errors():
        return study.study(
            model_files.protocol_for(able, model_file, loaded, backend, key_bits),
            loaded,
            options,
            model_file=model_file,
            user=None if user is None else str(user),
            workers=workers,
            max_ram=max_ram,
            timeout=timeout,
            output_noise=output_noise,
            top=top,
            link=network,
            emulate=emulate,
        )


def security(
    protocol: _Protocol | Sequence[_Protocol] | None = None,
    *,
    scheme: str | None = None,
    model: _Path | None = None,
    iterations: int | None = None,
    backend: str | None = None,
    key_bits: int | None = None,
    trials: int | None = None,
    control_trials: int | None = None,
    queries: int | None = None,
    dataset: _Table | None = None,
    dim: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    data_dir: _Path | None = None,
    shadows: int | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    members: _Table | None = None,
    non_members: _Table | None = None,
    shape_seed: int | None = None,
    titles: _Table | None = None,
    columns: _Columns | None = None,
    scale: Sequence[float] | None = None,
    feedback: str | None = None,
    missing: _Missing | None = None,
) -> SecurityRecord:
    """The security experiments: the record that `cryptorec security --json` writes.

    Without a `protocol`, every built-in one. The keywords are the command's flags. A leak raises
    nothing: `privacy` has the verdicts, `failures` each fault, and `warnings` what the run could
    not show.
    """
    from harness.execution.local import Local
    from harness.studies import model_files
    from harness.studies.security import defaults, membership, study

    _check_whole(0, trials=trials, control_trials=control_trials, queries=queries, shadows=shadows)
    _check_whole(0, shape_seed=shape_seed)
    _check_whole(1, iterations=iterations, key_bits=key_bits, workers=workers)
    kind, model_file = model_files.chosen(model, dim)
    names, schemes = (() if each is None else _names(each) for each in (protocol, scheme))
    wanted = registry.Selection(names, schemes, kind, iterations, backend, key_bits)
    chosen = registry.resolve(wanted, defaults.ITERATIONS)
    read = partial(_dataset, titles=titles, columns=columns, scale=scale, missing=missing)
    its_own = feedback or (model_file.model.catalogue.feedback if model_file else None)
    files = members, non_members
    given = [None if each is None else read(each, None, feedback=its_own) for each in files]
    request = membership.Request(shadows, privacy.requested(epsilon, delta), *given)
    with _server_errors():
        record = study.study(
            chosen,
            None if dataset is None else read(dataset, data_dir, seed=seed, feedback=feedback),
            Options(dim, seed),
            model_file=model_file,
            trials=trials,
            control_trials=control_trials,
            queries=queries,
            training_users=request,
            shape_seed=shape_seed,
            elsewhere=Local(workers).map,
        )
    _warn(record.warnings)
    return record


def _check_whole(least: int, **values: object) -> None:
    for name, value in values.items():
        if value is not None and (not isinstance(value, Integral) or value < least):
            raise InputError(f"`{name}` must be a whole number from {least} up, not {value!r}.")


def _dataset(ratings: _Table, data_dir: _Path | None, **reading: Any) -> data.datasets.Dataset:
    dataset = data.datasets.load(ratings, None if data_dir is None else Path(data_dir), **reading)
    _warn(dataset.notes, stacklevel=4)
    return dataset


def _items(catalogue: Catalogue) -> pd.DataFrame:
    return pd.DataFrame({"item": catalogue.item_ids, "title": catalogue.titles})


def _names(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | type) else list(given)


def _source(model: Model | _Path) -> AnyModel:
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if not isinstance(model, Model):
        raise InputError(f"Serve a Model or the path of one, not a {type(model).__name__}.")
    return model._model


def _warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(escaped(message), CryptoRecWarning, stacklevel)


@contextmanager
def _server_errors() -> Iterator[None]:
    try:
        yield
    except (PartyError, Refusal, PluginError) as error:
        busy = isinstance(error, Refused) and error.reason == "busy"
        raise ServerError(escaped(str(error)), busy) from error
