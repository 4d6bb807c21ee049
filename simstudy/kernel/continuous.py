"""Draw trials with a continuous outcome, and fit them by weighted and centred least squares.

The plain versions are `ContinuousLaw.draw` and `estimators/wcls.py`. A fit needs one pass over
the data, for each person's B_i = Σ_t J_t D̃_t D̃_tᵀ and c_i = Σ_t J_t D̃_t Y_t, since
U_i = c_i − B_i θ. It vouches only for fits that are far from failing, and leaves the rest to the
plain version.
"""

from collections.abc import Iterable

import numpy as np

from ..arrays import Booleans, Floats, Integers
from ..models.batch import ArrayBatch
from ..models.continuous import ContinuousLaw, as_trial
from ..models.rules import FIRST_STATE, decode_states
from .algebra import Solutions, is_regular, solve
from .by_row.stack import Stack
from .by_time import DOUBTFUL
from .compiling import REAL, array, entry_point

PEOPLE_AT_ONCE = 128  # few enough that their sums stay in the processor's cache


def draw_continuous(
    law: ContinuousLaw, n: int, trials: int, generators: Iterable[np.random.Generator]
) -> ArrayBatch:
    """Draw the trial of `ContinuousLaw.draw` from each of so many generators."""
    rules, traits = law.rules, law.rules.traits
    _, last_arm, is_positive = decode_states(np.arange(rules.available.shape[1]))
    chain = (rules.remaining, rules.available, rules.edges, rules.success, rules.by_level)
    tables = [np.array(x, order="C") for x in (*chain, rules.missing[last_arm, is_positive])]
    shape = (trials * n, rules.curves.decision_points)
    states, outcome = np.empty(shape, np.uint8), np.empty(shape)
    missing = np.empty((0, 0) if traits.missing is None else shape, bool)
    level = np.empty(shape if traits.covariate else (0, 0), np.int64)
    for r, rng in enumerate(generators):
        own, drawn = slice(r * n, (r + 1) * n), law.innovations(n, rng)
        filled = states[own], outcome[own], missing[own]
        walk_continuous(*tables, law.noise, law.autocorrelation, *drawn, *filled)
        if traits.covariate:
            level[own] = drawn.level
    available = (states >= 2).view(np.uint8)
    arm = (states >> 1) - available
    return ArrayBatch(n, as_trial(rules, available, arm, outcome, missing, level))


@entry_point(
    *(array(1), array(2), array(3), array(3), array(2), array(1), REAL, REAL),
    *(array(1), array(2), array(2, "int64"), array(3)),
    *(array(2, "uint8"), array(2), array(2, "boolean")),
)
def walk_continuous(
    remaining: Floats,
    available: Floats,
    edges: Floats,
    means: Floats,
    by_level: Floats,
    unrecorded: Floats,
    noise: float,
    rho: float,
    patience: Floats,  # this and the next three are a trial's `innovations`
    personal: Floats,
    level: Integers,
    numbers: Floats,
    states: Integers,
    outcome: Floats,
    missing: Booleans,
) -> None:
    """Fill the last three, each (n, T) or else empty. The noise in `numbers` is used up."""
    people, points = states.shape
    for first in range(0, people, PEOPLE_AT_ONCE):
        for t in range(points):
            staying, tau, cuts, mean = remaining[t], available[t], edges[t], means[t]
            kept, fresh = (rho, np.sqrt(1 - rho * rho)) if t else (0.0, 1.0)
            now, last = np.uint64(t), np.uint64(max(t - 1, 0))
            for i in range(np.uint64(first), np.uint64(min(first + PEOPLE_AT_ONCE, people))):
                state = states[i, last] if t else np.uint8(FIRST_STATE)
                z = np.uint64(level[i, now])
                here = np.uint64((patience[i] < staying) & (numbers[0, i, now] < tau[state]))
                arm = np.uint64(0)
                for k in range(cuts.shape[1]):
                    arm += np.uint64(numbers[1, i, now] >= cuts[z, k])
                arm *= here
                e = numbers[2, i, now] = fresh * numbers[2, i, now] + kept * numbers[2, i, last]
                y = mean[state, arm] + by_level[z, arm] + personal[i, arm] + noise * e
                outcome[i, now] = y
                states[i, now] = np.uint64(2) * (here + arm) + np.uint64(y > 0)
    for person in range(len(missing)):
        for t in range(points):
            missing[person, t] = numbers[3, person, t] < unrecorded[states[person, t]]


def fit_wcls_stack(stack: Stack) -> Solutions:
    """Fit trials whose terms may depend on anything."""
    rows, starts = stack.rows, stack.starts
    terms = rows.design(rows.arm_indicators() - rows.numerator[:, 1:])
    # Each person's rows are filled up to the same number with one that weighs nothing.
    place = starts[:-1, None] + np.arange(np.diff(starts).max())
    place[place >= starts[1:, None]] = len(terms)
    weight, outcome = (np.append(x, 0.0).take(place) for x in (rows.weight, rows.outcome))
    terms = np.vstack([terms, np.zeros(terms.shape[1])])
    return fit_wcls_cells(terms, place, weight, outcome, stack.people, rows.controls.shape[1])


@np.errstate(all="ignore")
def fit_wcls_cells(
    terms: Floats, place: Integers, weight: Floats, outcome: Floats, n: int, q: int
) -> Solutions:
    """Fit trials of n people each. A cell has its D̃ in that `place` of `terms` (rows, d).

    The other arrays have a row a person, and a cell that is not analysed has weight 0.
    """
    d = terms.shape[1]
    sums, room = np.zeros((d + 1, d, len(place))), np.empty((2, d + 1, PEOPLE_AT_ONCE))
    cells = np.asarray(place, np.uint32), np.asarray(weight, float), np.ascontiguousarray(outcome)
    sum_people(np.ascontiguousarray(terms.T), *cells, room, sums)
    return _solutions(sums.reshape(d + 1, d, -1, n), q)


@entry_point(array(2), array(2, "uint32"), array(2), array(2, readonly=True), array(3), array(3))
def sum_people(
    columns: Floats, place: Integers, weight: Floats, outcome: Floats, room: Floats, sums: Floats
) -> None:
    """Add each person's [B_i | c_i] to `sums` (d + 1, d, people), indexed [column, row]."""
    d = len(columns)
    plain, weighted = room[0], room[1]
    for first in range(0, len(place), PEOPLE_AT_ONCE):
        last = min(first + PEOPLE_AT_ONCE, len(place))
        for t in range(place.shape[1]):
            places, weights, outcomes = place[first:, t], weight[first:, t], outcome[first:, t]
            for i in range(last - first):
                plain[d, i] = outcomes[i]
            for j in range(d):
                column, x, wx = columns[j], plain[j], weighted[j]
                for i in range(last - first):
                    x[i] = column[places[i]]
                    wx[i] = weights[i] * x[i]
            for j in range(d):
                for k in range(j, d + 1):
                    total, x, wx = sums[k, j, first:last], plain[k], weighted[j]
                    for i in range(len(total)):
                        total[i] += wx[i] * x[i]
    for j in range(d):
        for k in range(j + 1, d):
            for i in range(len(place)):
                sums[j, k, i] = sums[k, j, i]


def _solutions(sums: Floats, q: int) -> Solutions:
    """Solve each trial from `sums` (d + 1, d, R, n), in units that give B a diagonal of ones."""
    _, d, trials, n = sums.shape
    total = sums.sum(axis=3)
    unit = np.vstack([total.diagonal().T ** -0.5, np.ones(trials)])
    rescaling = unit[:, None] * unit[:d]
    total *= rescaling
    sums *= rescaling[..., None]
    identity = np.broadcast_to(np.eye(d)[..., None], (d, d, trials))
    solved, pivots = solve(total[:d], np.concatenate([identity, total[d:]]))
    inverse, theta = solved[:d, q:], solved[d]
    scores = sums[d] - sum(sums[k] * theta[k, :, None] for k in range(d))
    plain = sum(inverse[k, ..., None] * scores[k] for k in range(d))
    others = (total[:d, ..., None] - sums[:d]).reshape(d, d, -1)  # B − B_i
    corrected, own_pivots = solve(others, scores.reshape(1, d, -1))
    influences = corrected[0, q:].reshape(-1, trials, n), np.asarray(plain)
    variances = np.array([(z[:, None] * z).sum(axis=3) for z in influences])

    least = np.minimum(pivots, own_pivots.reshape(trials, n).min(axis=1))
    is_sound = is_regular(total[:d], least) & np.isfinite(variances).all(axis=(0, 1, 2))
    for variance in variances:
        is_sound &= is_regular(variance, solve(variance, variance[:0])[1])
    failure = np.where(is_sound, 0, DOUBTFUL).astype(np.int8)
    return Solutions(failure, theta[q:] * unit[q:d], variances * rescaling[q:d, q:])
