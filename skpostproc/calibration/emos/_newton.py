"""A damped Newton method for many small problems at once.

The problem is always the last axis, so that every operation runs along contiguous memory.
"""

from collections.abc import Callable

import numpy as np

from ..._utils import Array

#: The function to minimise. It takes parameters (k, b) and the numbers (b,) of their problems. It
#: returns the values (b,), the gradients (k, b) and the Hessians (k, k, b), of which only the upper
#: triangle is read.
Evaluate = Callable[[Array, Array], tuple[Array, Array, Array]]

MAX_ITERATIONS = 200
#: A problem has converged once the Newton step predicts a decrease of less than this.
_TOLERANCE = 1e-10
#: A Hessian counts as positive definite if all pivots exceed this, which allows for rounding.
_CONVEX = -1e-9
#: Smaller pivots are raised to this before anything is divided by them.
_LEAST_PIVOT = 1e-10
#: After convergence, one more Newton step is taken without evaluating it if it is this short.
_SAFE_STEP = 1e-2
#: A problem also counts as converged once its trust region is this small. It has then met a kink,
#: or the limit of precision, and no step lowers its value.
_LEAST_RADIUS = 1e-9
#: A parameter is set exactly to its bound if a step leaves less than this share of its distance.
_ON_BOUND = 1e-12


def descent_step(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """The Newton steps (k, b), and whether each Hessian is positive definite (b,).

    It is Gaussian elimination with each pivot replaced by its absolute value. That gives a step
    that always goes downhill, and away from a saddle point instead of towards it.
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
    """As :func:`descent_step`, but no ``bounded`` parameter that is at 0 goes below it.

    Such parameters are held fixed, and the step is solved again for the others.
    """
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
    """As :func:`descent_step`, with a step of 0 for the parameters in the mask ``held`` (k, b)."""
    if held.any():
        moves = 1.0 - held
        gradient, hessian = gradient * moves, hessian * moves * moves[:, None]
    return descent_step(gradient, hessian)


def minimize(
    evaluate: Evaluate, start: Array, which: Array, bounded: Array, max_drift: Array | None = None
) -> tuple[Array, Array, Array]:
    """Minimise the problems ``which`` (b,) from ``start`` (k, b), within trust regions.

    The problems must be scaled so that their parameters and values are of order one. The parameters
    in the mask ``bounded`` (k,) stay at or above 0. A problem is given up once any of its
    parameters has moved further from the start than its ``max_drift`` (b,).

    It returns the parameters (k, b), the minima (b,), and whether each problem converged (b,). No
    problem's path depends on another, so the results do not depend on how problems are batched.
    """
    solution, minimum = start.copy(), np.full(len(which), np.inf)
    converged = np.zeros(len(which), dtype=bool)
    active = np.arange(len(which))
    point, radius = start, np.ones(len(which))
    # A trial step may overflow, and is then rejected like any step that does not improve.
    with np.errstate(all="ignore"):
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
            if max_drift is not None:
                keep &= np.abs(point - start[:, active]).max(0) <= max_drift[active]
            if not keep.any():
                break
            if not keep.all():
                active, point, value, gradient, hessian, step, length, radius = (
                    a.compress(keep, axis=-1)
                    for a in (active, point, value, gradient, hessian, step, length, radius)
                )
            # The step is shortened to stay within the bounds and the trust region.
            slack, fall = point[bounded], -step[bounded]
            room = np.where(fall > 0, slack / fall, 1).min(0, initial=1)
            share = np.minimum(room, radius / length)
            trial = point + step * share
            trial[bounded] *= trial[bounded] > _ON_BOUND * slack
            new_value, new_gradient, new_hessian = evaluate(trial, which[active])
            worse = np.flatnonzero(~(new_value < value) | ~np.isfinite(new_gradient).all(0))
            # The trust region grows after a success. After a failure it shrinks, and the step is
            # undone.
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
