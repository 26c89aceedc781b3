"""A damped Newton method for many small problems at once.

The problem is always the last axis, so that every operation runs along contiguous memory.
"""

from collections.abc import Callable

import numpy as np

from ..._utils import Array

#: Maps parameters (k, b) of the problems ``which`` (b,) to values (b,), gradients (k, b)
#: and Hessians (k, k, b), of which only the upper triangle is read.
Evaluate = Callable[[Array, Array], tuple[Array, Array, Array]]

MAX_ITERATIONS = 200
#: A problem is solved once a step promises less than this.
_TOLERANCE = 1e-10
#: A pivot above the first is convex but for rounding, and none is divided by less than the second.
_CONVEX, _LEAST_PIVOT = -1e-9, 1e-10
#: A last step is taken unchecked if it is shorter than this.
_SAFE_STEP = 1e-2
#: A trust region this small has met a kink, or rounding: no step goes further down.
_LEAST_RADIUS = 1e-9
#: A step that leaves less than this share of the way to a bound lands exactly on it.
_ON_BOUND = 1e-12


def descent_step(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """The Newton step, and whether the Hessian is positive definite.

    Gaussian elimination with each pivot replaced by its absolute value gives a step that
    goes downhill, and away from a saddle instead of towards it.
    """
    k = len(gradient)
    upper, step = hessian.copy(), -gradient
    convex = np.ones(gradient.shape[1], dtype=bool)
    for i in range(k):
        convex &= upper[i, i] > _CONVEX
        upper[i, i] = np.maximum(np.abs(upper[i, i]), _LEAST_PIVOT)
        for j in range(i + 1, k):
            factor = upper[i, j] / upper[i, i]
            upper[j, j:] -= factor * upper[i, j:]
            step[j] -= factor * step[i]
    for i in reversed(range(k)):
        step[i] = (step[i] - (upper[i, i + 1 :] * step[i + 1 :]).sum(0)) / upper[i, i]
    return step, convex


def _feasible_step(
    point: Array, gradient: Array, hessian: Array, bounded: Array
) -> tuple[Array, Array]:
    """The Newton step with those parameters held that would leave their bound at 0."""
    at_bound = (point <= 0) & bounded[:, None]
    held = at_bound & (gradient >= 0)
    step, convex = _held_step(gradient, hessian, held)
    while (again := np.flatnonzero((at_bound & (step < 0)).any(0))).size:
        held |= at_bound & (step < 0)
        step[:, again], convex[again] = _held_step(
            gradient[:, again], hessian[..., again], held[:, again]
        )
    return step, convex


def _held_step(gradient: Array, hessian: Array, held: Array) -> tuple[Array, Array]:
    if held.any():
        moves = 1.0 - held
        gradient, hessian = gradient * moves, hessian * moves * moves[:, None]
    return descent_step(gradient, hessian)


def minimize(
    evaluate: Evaluate, start: Array, which: Array, bounded: Array, reach: Array | None = None
) -> tuple[Array, Array, Array]:
    """Minimise the problems ``which`` from ``start`` (k, b), all scaled to be of order one.

    The parameters in the mask ``bounded`` (k,) stay at or above 0. A problem is given up once a
    parameter has moved beyond its ``reach`` (b,). It returns the parameters, the minima and whether
    each problem converged. A problem's path depends on no other problem, so results do not depend
    on how they are batched.
    """
    solution, minimum = start.copy(), np.full(len(which), np.inf)
    converged = np.zeros(len(which), dtype=bool)
    active = np.arange(len(which))
    point, radius = start, np.ones(len(which))
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then rejected
        value, gradient, hessian = evaluate(point, which)
        for _ in range(MAX_ITERATIONS):
            step, convex = _feasible_step(point, gradient, hessian, bounded)
            gain = -0.5 * (gradient * step).sum(0)
            length = np.abs(step).max(0)
            done = (gain < _TOLERANCE) & convex
            # Near a minimum the last step doubles the number of correct digits for free.
            solution[:, active] = np.where(done & (length < _SAFE_STEP), point + step, point)
            minimum[active] = value
            done |= radius < _LEAST_RADIUS
            converged[active] = done
            keep = ~done & np.isfinite(gain)
            if reach is not None:
                keep &= np.abs(point - start[:, active]).max(0) <= reach[active]
            if not keep.any():
                break
            if not keep.all():
                active, point, value, gradient, hessian, step, length, radius = (
                    a.compress(keep, axis=-1)
                    for a in (active, point, value, gradient, hessian, step, length, radius)
                )
            slack, fall = point[bounded], -step[bounded]
            room = np.where(fall > 0, slack / fall, 1).min(0, initial=1)
            share = np.minimum(room, radius / length)
            trial = point + step * share
            trial[bounded] *= trial[bounded] > _ON_BOUND * slack
            new_value, new_gradient, new_hessian = evaluate(trial, which[active])
            worse = np.flatnonzero(~(new_value < value) | ~np.isfinite(new_gradient).all(0))
            taken = length * share
            radius = np.maximum(radius, 2 * taken)
            radius[worse] = taken[worse] / 4
            for new, old in zip(
                (trial, new_value, new_gradient, new_hessian),
                (point, value, gradient, hessian),
                strict=True,
            ):
                new[..., worse] = old[..., worse]
            point, value, gradient, hessian = trial, new_value, new_gradient, new_hessian
    solution[bounded] = solution[bounded].clip(0)
    return solution, minimum, converged
