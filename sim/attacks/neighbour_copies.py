"""What `item-knn`'s fractions hold: one rating of item j shows column j of `S` exactly.

With `u = r_j - mean_j`, item i's denominator is `damping + |s_ij|`, and its numerator is `mean_i`
times that, plus `s_ij u`. No item is its own neighbour, so item j's own fraction shows the damping
and `mean_j`. Two ratings of one item differ only in `u`, which separates all the other means.
"""

from collections.abc import Sequence

import numpy as np

from data.ratings import Floats, Indices, Row
from protocols.descriptor import Declaration
from protocols.models.knn.fixed_point import scaled_row, unit


def copy(
    declared: Declaration, queries: Sequence[Row], answers: Sequence[Indices], users: Sequence[Row]
) -> Floats:
    """The copy's predictions for `users`. `queries` are the first of `copies.single_queries`."""
    m, asked = declared.items, [int(row.items[0]) for row in queries]
    ratings = [scaled_row(row, declared)[0].sum() for row in queries]
    first, numerators, denominators = asked[0], answers[0][:m], answers[0][m:]
    damping = denominators[first]
    if len(queries) > 1 and ratings[1] != ratings[0]:
        s = (answers[1][:m] - numerators) / (ratings[1] - ratings[0])
    else:
        # Where a sign cannot be read it is taken as positive, as nearly all are.
        s = denominators - damping
    means = (numerators - s * (ratings[0] - numerators[first] / damping)) / denominators

    columns = {}
    for j, rating, answer in zip(asked, ratings, answers, strict=True):
        negative = (answer[:m] - means * answer[m:]) * (rating - means[j]) < 0
        columns[j] = np.where(negative, -1.0, 1.0) * (answer[m:] - damping)
    known, S = list(columns), np.array(list(columns.values()))
    r, phi = np.array([scaled_row(row, declared) for row in users]).swapaxes(0, 1)[:, :, known]
    predictions: Floats = means + (r - means[known] * phi) @ S / (damping + phi @ np.abs(S))
    return predictions / unit(declared)
