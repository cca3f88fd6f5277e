"""What the output itself gives away, and what output noise buys and costs.

No ciphertext is needed: a decrypted answer is the ideal function plus the Server's output noise.

Each attack is listed with its queries and its fit:

- `single`: One top rating each, after one low rating to find the biases. Fit: ridge regression.
  Under noise, the answers' singular values are shrunk first.
- `spread`: A Hadamard design: each query rates half of the chosen items, so noise averages away.
  Fit: as `single`.
- `low-bits`: As `single`; `retrain-once` only. Fit: reads a row of `Q Q^T` from each exact answer
  (`sim/attacks/low_bits.py`), undoes the re-training step, fits, and takes the step for each user.
- `rounds`, `spread-rounds`: As `single` and `spread`; `retrain-interactive` only. Fit: fits the
  first round as a `pretrained` answer, and `Q Q^T` to the later ones.
- `fractions`: As `single`; `item-knn` only. Fit: reads a column of the similarities from each
  answer's numerators and denominators.

The attacker knows the items' order of popularity, for which the Server's rating counts stand in.
With fewer queries than items she asks about the most popular. Each figure is the least over the
attacks, five ridges and all smaller budgets.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import msgspec
import numpy as np
from msgspec.structs import replace

from data.ratings import Floats, Row
from data.split import Split
from parties import coins
from protocols.interface import Model, Protocol
from protocols.item_knn import ItemKnn
from protocols.models.kinds import KINDS
from protocols.models.linear import fixed_point
from protocols.retrain_interactive import RetrainInteractive
from protocols.retrain_once import RetrainOnce
from reports.security.record import Attacked, Copy, NoiseLevel
from sim.attacks import copies, low_bits, neighbour_copies, round_copies

NOISE_LEVELS = (0.0, 0.001, 0.1, 0.5)
"""In stars, as `--output-noise` takes them."""
MOST_QUERIES = 8192
"""Every answer is kept, and the fit is cubic in their number."""
_MOST_CLIENTS = 200
_COST_DRAWS = 32


def run(
    protocol: Protocol,
    model: Model,
    parts: Split,
    *,
    queries: int,
    levels: Sequence[float] = NOISE_LEVELS,
    progress: Callable[[int, int], None] | None = None,
) -> Attacked:
    """Attack `model`, which was trained on `parts.server`, with 1, 4, 16, ... `queries` queries.

    A protocol that takes no output noise is attacked without it, whatever the `levels`.
    """
    levels = (0.0,) if protocol.no_noise else levels
    budgets = [4**power for power in range(queries.bit_length()) if 4**power < queries] + [queries]
    declared = protocol.declare(model)
    ask = protocol.ideal_function(model, declared)
    scale = declared.catalogue.scale
    ranked = np.argsort(-np.bincount(parts.server.items, minlength=declared.items), kind="stable")
    singles = copies.single_queries(ranked, scale, queries)
    orders = {budget: 1 << budget.bit_length() - 1 for budget in budgets[1:]}
    vectors = fixed_point.form_of(declared).vectors
    design = partial(copies.mixed_queries, vectors) if vectors > 1 else copies.spread_queries
    has_low_bits = isinstance(protocol, RetrainOnce) and not declared.transformed
    spreads = {budget: design(ranked, scale, n) for budget, n in orders.items()}
    clients = np.flatnonzero(parts.held_out.counts)[:_MOST_CLIENTS].tolist()
    users = [parts.fed.row(client) for client in clients]
    draws = max(queries, _COST_DRAWS)
    done, total = 0, len(users) + queries + sum(orders.values()) + draws * len(levels)

    def tick() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, total)

    def in_stars(integers: Sequence[int]) -> Floats:
        tick()
        return protocol.predictions(declared, integers)

    silence = [0] * len(ask(users[0]))

    def noise(stars: float) -> list[int]:
        noisy = msgspec.structs.replace(declared, output_noise=stars)
        return coins.output_noise(protocol, noisy, coins.fresh_seed()) or silence

    target = _Target(users, np.array([in_stars(ask(row)) for row in users]), parts, clients)
    single_answers, read = np.empty((queries, declared.items)), {}
    fractions = []
    by_rounds: dict[int, round_copies.Answers] = {}

    def answer_to(row: Row, design: int) -> list[int]:
        """`design` is the budget of a list of spread queries, or 0 for the single ratings."""
        answer = ask(row)
        if isinstance(protocol, RetrainInteractive):
            by_rounds.setdefault(design, round_copies.Answers(declared)).add(row, answer)
        return answer

    for i, row in enumerate(singles):
        answer = answer_to(row, 0)
        single_answers[i] = in_stars(answer)
        if has_low_bits and row not in read:
            read[row] = low_bits.read(declared, row, answer)
        # The queries repeat after one for each item, and these answers never vary.
        if isinstance(protocol, ItemKnn) and i <= declared.items:
            fractions.append(np.array(answer))
    readings = [read.get(row) for row in singles]
    spread_answers = {
        budget: np.array([in_stars(answer_to(row, budget)) for row in rows])
        for budget, rows in spreads.items()
    }

    def attack(budget: int, stars: float, added: Floats) -> list[Copy]:
        # The attacks are alternatives, never combined, so they can share the Server's coins.
        rows, answers = singles[:budget], single_answers[:budget] + added[:budget]
        made = {
            "single": copies.linear_copies(
                rows, answers, stars, users, None if vectors > 1 else declared
            )
        }
        if not stars and any(readings[:budget]):
            made["low-bits"] = copies.retraining_copies(
                declared, rows, answers, readings[:budget], users
            )
        if fractions:
            asked = rows[: len(fractions)]
            copied = neighbour_copies.copy(declared, asked, fractions[:budget], users)
            made["fractions"] = iter([copied])
        for name, queried in ("rounds", 0), ("spread-rounds", budget):
            if queried in by_rounds:
                made[name] = by_rounds[queried].copies(budget, users)
        if budget in spreads:
            answers = spread_answers[budget] + added[: orders[budget]]
            made["spread"] = copies.linear_copies(spreads[budget], answers, stars, users, declared)
        return [
            Copy(
                queries=budget,
                error=target.error(predictions),
                rmse=target.rmse(predictions),
                attack=name,
            )
            for name, fits in made.items()
            for predictions in fits
        ]

    def low_bits_read(stars: float) -> float | None:
        if not has_low_bits or not isinstance(protocol, RetrainOnce):
            return None
        row = copies.single_queries(ranked, scale, 2)[1]
        answer = [value + e for value, e in zip(ask(row), noise(stars), strict=True)]
        if not (reading := low_bits.read(declared, row, answer)):
            return 0.0
        Q, item = fixed_point.quantise(protocol.served(model), declared).Q, row.items[0]
        return float(np.delete(reading.gram == fixed_point.times(Q, Q[item].tolist()), item).mean())

    results = []
    for stars in levels:
        added = np.array([in_stars(noise(stars)) for _ in range(draws)])
        fitted: list[Copy] = []
        for budget in budgets:
            # She may always keep the copy that fewer queries gave her.
            tried = [*fitted[-1:], *attack(budget, stars, added)]
            fitted.append(replace(min(tried, key=lambda copy: copy.error), queries=budget))
        results.append(
            NoiseLevel(
                output_noise=stars,
                rmse=target.noisy_rmse(added),
                low_bits=low_bits_read(stars),
                copies=tuple(fitted),
            )
        )
    return Attacked(
        protocol=protocol.name,
        scheme=protocol.scheme,
        scores=KINDS[protocol.kind].scores,
        spread=target.spread,
        clients=len(users),
        held_out_ratings=target.ratings,
        levels=tuple(results),
    )


class _Target:
    """The Server's noiseless answers to genuine Clients, and the ratings that those held out."""

    def __init__(self, users: list[Row], answers: Floats, parts: Split, clients: list[int]) -> None:
        self._answers = answers
        self._unrated = np.array([row.dense(answers.shape[1])[1] == 0 for row in users])
        self._held_out = parts.held_out.of_users(np.array(clients))
        self.ratings = len(self._held_out)
        self.spread = float(answers[self._unrated].std())

    def error(self, predictions: Floats) -> float:
        return _root_mean_square((predictions - self._answers)[self._unrated])

    def rmse(self, predictions: Floats) -> float:
        return _root_mean_square(self._residuals(predictions))

    def noisy_rmse(self, added: Floats) -> float:
        """Each rating meets many draws, with both signs, or luck would swamp a small cost."""
        residuals = self._residuals(self._answers)
        draws = np.resize(added, (_COST_DRAWS, self.ratings))
        return _root_mean_square(residuals + np.vstack([draws, -draws]))

    def _residuals(self, predictions: Floats) -> Floats:
        residuals: Floats = predictions[self._held_out.users, self._held_out.items]
        return residuals - self._held_out.values


def _root_mean_square(values: Floats) -> float:
    return math.sqrt(float(np.mean(values**2)))
