"""What the author of a plug-in writes against."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from data.ratings import Floats, Row, Scale
from protocols.descriptor import Declaration
from protocols.models.kinds import kind_of
from protocols.models.linear.fixed_point import form_of
from protocols.models.linear.model import LinearModel
from protocols.plugins.channel import Channel


class Public:
    """What the Client is told before her query."""

    def __init__(self, declared: Declaration) -> None:
        self.items: int = declared.items
        self.dim: int = declared.dim
        self.scale: Scale = declared.catalogue.scale
        """It has `low`, `high` and `step`."""
        self._declared = declared

    def inputs(self, ratings: Floats) -> tuple[Floats, float]:
        """`x` and `offset`, such that the model predicts `offset + item_bias + (x A) Q^T`.

        For the paper's model they are her ratings, with 0 for none, and their mean.
        """
        declared, row, form = self._declared, _row(ratings), form_of(self._declared)
        x = np.zeros(form.vectors * self.items)
        x.put(*form.inputs(row, declared.catalogue))
        return x, form.offset(row)


@dataclass(frozen=True, eq=False)
class Weights:
    """The Server's model, as read-only arrays of doubles. `Q` has a row for each item."""

    A: Floats
    Q: Floats
    item_bias: Floats
    _model: LinearModel = field(repr=False)

    @classmethod
    def of(cls, model: LinearModel) -> Weights:
        A, Q, bias = (np.asarray(a, np.float64).view() for a in (model.A, model.Q, model.item_bias))
        for array in A, Q, bias:
            array.flags.writeable = False
        return cls(A, Q, bias, model)


class Plugin(ABC):
    """A two-party protocol, as two functions over a channel. See docs/guide/plugins.md.

    Each party has an instance of its own, in its own process. The Client's is new for each query.
    """

    name: str
    tolerance: float = 0.01
    """How many stars an output may lie from `reference`."""
    max_bytes: int = 500_000_000
    """The most that either party sends in one round. The other party refuses more."""
    lasting_key: bool = False
    """Whether one key of the Client's serves many queries. The Server can then link them, which
    `security` reports, and does not count as a fault."""
    keeps_state: bool = False
    """Whether the parties keep anything in `channel.state` between one Client's queries."""
    returns_top_k: int | None = None
    """If set, `client` returns the indices of so many items, best first."""

    @abstractmethod
    def client(self, public: Public, ratings: Floats, channel: Channel) -> ArrayLike:
        """One prediction for each item, or the top k. `ratings` is NaN where she has not rated."""

    @abstractmethod
    def server(self, model: Weights, channel: Channel) -> None:
        """Answer one query."""

    def prepare(self, model: Weights) -> None:  # noqa: B027
        """The Server's work ahead of any query. Keep what it makes on `self`."""

    def reference(self, model: Weights, ratings: Floats) -> ArrayLike:
        """A prediction for each item, which `client` should return or take its top k from. By
        default, the pre-trained model's."""
        return kind_of(model._model).predict(model._model, _row(ratings))

    # `security` alone calls these, on the Client's instance, after `client` has sent. A plug-in
    # on `phe` or TenSEAL needs none of them.

    def secrets(self) -> Iterable[int | bytes]:
        """Her secret keys. Each must be new in every query, and no message may hold one."""
        return ()

    def randomness(self, sender: str, messages: Sequence[bytes]) -> ArrayLike | None:
        """What her secret key shows of the randomness in one round's messages from `sender`, which
        is "client" or "server": numbers that should be independent and uniform from 0 to 1."""
        return None

    def view(self) -> Iterable[ArrayLike] | Mapping[str, ArrayLike] | None:
        """Arrays of all that the Client can compute from the replies, once `client` has returned:
        every decrypted value, whether or not she uses it, and any noise."""
        return None


def dense(row: Row, items: int) -> Floats:
    ratings = np.full(items, np.nan)
    ratings[row.items] = row.values
    return ratings


def _row(ratings: Floats) -> Row:
    rated = np.flatnonzero(~np.isnan(ratings))
    return Row(rated, ratings[rated])
