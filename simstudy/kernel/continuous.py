"""Draw trials with a continuous outcome, and fit them by weighted and centred least squares.

The plain versions are `ContinuousLaw.draw` and `estimators/wcls.py`. A fit needs one pass over
the data, for each person's B_i = Σ_t J_t D̃_t D̃_tᵀ and c_i = Σ_t J_t D̃_t Y_t, since
U_i = c_i − B_i θ. It vouches only for fits that are far from failing, and leaves the rest to the
plain version.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import special

from ..arrays import Booleans, Floats, Integers
from ..estimators.rows import counts_as_person
from ..models.batch import ArrayBatch, Batch
from ..models.continuous import UNIFORM_STEP, ContinuousLaw
from ..models.rules import FIRST_STATE, decode_states
from .algebra import Solutions, is_regular, solve
from .by_row.stack import Stack
from .by_time import DOUBTFUL, Weighting
from .compiling import REAL, array, entry_point, inlined
from .packed import PackedBatch, analysed_states, cell_weights, pack
from .sampler import CELLS_DRAWN_AT_ONCE

PEOPLE_AT_ONCE = 256  # few enough that their sums stay in the processor's cache
_PIECES = 64  # of the normal quantile function, for each doubling of a tail's probability
_PLACE = 2**52 // _PIECES  # a piece's width, in the last binary digits of a float


def draw_continuous(
    law: ContinuousLaw, n: int, trials: int, stream: np.random.BitGenerator
) -> PackedBatch:
    """Draw the trials that `ContinuousLaw.draw` would, one after another from this stream."""
    rules, traits, points = law.rules, law.rules.traits, law.rules.curves.decision_points
    _, arm, is_positive = decode_states(np.arange(rules.available.shape[1]))
    chain = (rules.remaining, rules.available, rules.edges, rules.success, rules.by_level)
    tables = [np.array(x, order="C") for x in (*chain, rules.missing[arm, is_positive])]
    terms = law.baseline_spread, law.effect_spread, law.noise, law.autocorrelation
    compiled: Callable[..., None] = walk_continuous
    walk = partial(compiled, *tables, *terms, _quantile_pieces())
    shape, unused = (trials, points, n), (trials, 0, 0)
    states, values = np.empty(shape, np.uint8), np.empty(shape)
    missing = np.empty(unused if traits.missing is None else shape, bool)
    level = np.empty((trials, n, points) if traits.covariate else unused, np.int64)
    room, at_once = (
        np.empty((rules.curves.arms + 2, n)),
        max(1, CELLS_DRAWN_AT_ONCE // (points * n)),
    )
    for first in range(0, trials, at_once):
        filled = [x[first : first + at_once] for x in (states, values, missing, level)]
        words = stream.random_raw((len(filled[0]), law.words_a_trial(n)))
        uniforms = words.view(np.uint32).reshape(len(words), -1, n)
        walk(uniforms, room, *filled)
    assigned = None
    if traits.randomization is not None:
        assigned = traits.randomization[
            np.arange(points)[:, None], level.swapaxes(1, 2), arm[states]
        ]
    return PackedBatch(
        states,
        unrecorded=missing if missing.size else None,
        assigned=assigned,
        covariate=traits.covariate,
        level=level,
        by_level=traits.randomization,
        values=values,
    )


@cache
def _quantile_pieces() -> Floats:
    """Return Hermite's cubic for each piece of Φ⁻¹ from 2⁻³³ to ½. They are good to 10⁻⁹."""
    doublings, piece = np.divmod(np.arange(32 * _PIECES + 1), _PIECES)
    p = 2.0 ** (doublings - 33) * (1 + piece / _PIECES)
    z = special.ndtri(p)
    slope = np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
    rise, first, last = np.diff(z), np.diff(p) * slope[:-1], np.diff(p) * slope[1:]
    return np.column_stack([z[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise])


@inlined
def uniform(word: np.uint32) -> float:
    return (np.float64(word) + 0.5) * UNIFORM_STEP


@inlined
def normal(word: np.uint32, pieces: Floats) -> float:
    """Return Φ⁻¹ of the word's uniform. The leading digits of its tail's area name the piece."""
    offset = np.float64(word) - (2.0**31 - 0.5)
    digits = np.float64(2.0**32 - 2 * abs(offset)).view(np.uint64)
    j = digits // np.uint64(_PLACE) - np.uint64(1023 * _PIECES)
    x = np.float64(np.int64(digits % np.uint64(_PLACE))) * (1 / _PLACE)
    return np.copysign(
        pieces[j, 0] + x * (pieces[j, 1] + x * (pieces[j, 2] + x * pieces[j, 3])), offset
    )


@entry_point(
    *(array(1), array(2), array(3), array(3), array(2), array(1), REAL, REAL, REAL, REAL),
    *(array(2), array(3, "uint32"), array(2)),
    *(array(3, "uint8"), array(3), array(3, "boolean"), array(3, "int64")),
)
def walk_continuous(
    remaining: Floats,
    available: Floats,
    edges: Floats,
    means: Floats,
    by_level: Floats,
    unrecorded: Floats,
    baseline_spread: float,
    effect_spread: float,
    noise: float,
    rho: float,
    pieces: Floats,
    uniforms: Integers,  # (R, rows, n), as `ContinuousLaw.words_a_trial` lays them out
    room: Floats,
    states: Integers,
    values: Floats,
    missing: Booleans,
    level: Integers,
) -> None:
    """Fill the last four arrays as a `PackedBatch` holds them, unless they are empty."""
    trials, points, people = states.shape
    levels, arms = by_level.shape
    personal, error = room[:arms], room[arms]
    for r in range(trials):
        rows = uniforms[r]
        for i in range(people):
            personal[0, i], error[i] = baseline_spread * normal(rows[1, i], pieces), 0.0
            for k in range(1, arms):
                personal[k, i] = personal[0, i] + effect_spread * normal(rows[1 + k, i], pieces)
        for t in range(points):
            own, patience = rows[1 + arms + t :], rows[0]
            for_presence, for_arm, for_noise = own[0], own[points], own[2 * points]
            for_level = own[(4 if missing.size else 3) * points if level.size else 0]
            kept, fresh = (rho, noise * np.sqrt(1 - rho * rho)) if t else (0.0, noise)
            for i in range(people):
                error[i] = kept * error[i] + fresh * normal(for_noise[i], pieces)
            previous, now, outcome = states[r, t - 1], states[r, t], values[r, t]
            staying, tau, cuts, mean = remaining[t], available[t], edges[t], means[t]
            for i in range(people):
                state = previous[i] if t else np.uint8(FIRST_STATE)
                z = np.uint64(for_level[i]) * np.uint64(levels) >> np.uint64(32)
                is_present = uniform(patience[i]) < staying
                here = np.uint64(is_present & (uniform(for_presence[i]) < tau[state]))
                arm = np.uint64(0)
                for k in range(arms - 1):
                    arm += np.uint64(uniform(for_arm[i]) >= cuts[z, k])
                arm *= here
                y = mean[state, arm] + by_level[z, arm] + personal[arm, i] + error[i]
                outcome[i], now[i] = y, np.uint64(2) * (here + arm) + np.uint64(y > 0)
            for i in range(missing.shape[2]):
                missing[r, t, i] = uniform(own[3 * points, i]) < unrecorded[now[i]]
            for i in range(level.shape[1]):
                level[r, i, t] = np.uint64(for_level[i]) * np.uint64(levels) >> np.uint64(32)


def fit_wcls_by_time(
    batch: Batch, terms: Floats, q: int, weighting: Weighting
) -> tuple[Solutions, Integers]:
    """Return the solutions and each trial's n. `terms` holds D̃ by time and arm, (T, K + 1, d)."""
    packed, weight = _packed(batch), None
    if packed.assigned is not None or not weighting.is_trivial:
        schedules = weighting.randomization, weighting.numerator
        weight = cell_weights(packed.states, packed.assigned, *schedules, 1, False)
    states, people = (
        analysed_states(packed.states, packed.unrecorded, 1),
        np.full(len(batch), batch.n),
    )
    if packed.unrecorded is not None:
        people = counts_as_person(states.max(axis=1) >= 2, packed.states.max(axis=1) >= 2).sum(
            axis=1
        )
    by_state = np.insert(terms, 0, 0, axis=1).repeat(2, axis=1)  # an unavailable point adds nothing
    place = np.arange(len(terms), dtype=np.uint32)[:, None] * by_state.shape[1] + states
    assert packed.values is not None
    return _fit(by_state.reshape(-1, terms.shape[2]), place, weight, packed.values, q), people


def _packed(batch: Batch) -> PackedBatch:
    if not isinstance(batch, ArrayBatch):
        return pack(batch)
    signs = ArrayBatch(batch.n, replace(batch.everyone, outcome=batch.outcome > 0))
    return replace(pack(signs), values=batch.outcome.reshape(batch.shape).swapaxes(1, 2))


def fit_wcls_stack(stack: Stack) -> Solutions:
    """Fit trials whose terms may depend on anything."""
    rows = stack.rows
    terms = rows.design(rows.arm_indicators() - rows.numerator[:, 1:])
    first, last = (x.reshape(-1, 1, stack.people) for x in (stack.starts[:-1], stack.starts[1:]))
    # Each person's rows are filled up to the same number with one of zeros.
    place = first + np.arange((last - first).max())[:, None]
    place[place >= last] = len(terms)
    weight, outcome = (np.append(x, 0.0).take(place) for x in (rows.weight, rows.outcome))
    terms = np.vstack([terms, np.zeros(terms.shape[1])])
    return _fit(terms, place.astype(np.uint32), weight, outcome, rows.controls.shape[1])


@np.errstate(all="ignore")
def _fit(
    terms: Floats, place: Integers, weight: Floats | None, outcome: Floats, q: int
) -> Solutions:
    """Fit cells of shape (R, rows, n), whose D̃ is in that `place` of `terms`. J is 1 by default."""
    d, (trials, _, n) = terms.shape[1], place.shape
    sums, room = np.zeros((d + 1, d, trials, n)), np.empty((2, d, PEOPLE_AT_ONCE))
    weight = np.empty((0, 0, 0)) if weight is None else weight
    sum_people(terms.T.copy(), place, weight, np.ascontiguousarray(outcome), room, sums)
    lower = np.tril_indices(d, -1)
    sums[lower[::-1]] = sums[lower]
    return _solutions(sums, q)


@entry_point(array(2), array(3, "uint32"), array(3), array(3), array(3), array(4))
def sum_people(
    columns: Floats, place: Integers, weight: Floats, outcome: Floats, room: Floats, sums: Floats
) -> None:
    """Add each person's c_i, and half of their B_i, to `sums`, indexed [column, row, R, n]."""
    d, (trials, rows, people) = len(columns), place.shape
    plain = room[0]
    weighted = room[1] if weight.size else plain
    for r in range(trials):
        for first in range(0, people, PEOPLE_AT_ONCE):
            size = min(PEOPLE_AT_ONCE, people - first)
            for t in range(rows):
                places = place[r, t, first:]
                for j in range(d):
                    for i in range(size):
                        plain[j, i] = columns[j, places[i]]
                    if weight.size:
                        weights = weight[r, t, first:]
                        for i in range(size):
                            weighted[j, i] = weights[i] * plain[j, i]
                for j in range(d):
                    for k in range(j, d + 1):
                        total, wx = sums[k, j, r, first:], weighted[j]
                        x = plain[k] if k < d else outcome[r, t, first:]
                        for i in range(size):
                            total[i] += wx[i] * x[i]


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
