"""One stage of the game, written once: as a matrix from the step's input to its output.

The input is (1, x, u, sample, given, noise), where x is the whole state of the `Game`, in the user's coordinates.
Below, each quantity is the matrix that gives it from that input, or a table
of such matrices over the stages. A cost is given by a vector whose squared length it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...arrays import Array, covariance_root
from ...problem import Problem, decoupled, has_limits, is_off_center, sensors_of
from ...solver import Game, Recursion, cholesky, widened
from ...stage_tables import aligned, stretched
from ..observations import phase_size
from .kernels.products import LANES
from .kernels.records import Sizes

# The disturbance is the adversary's answer, or it is given from outside, for free or at the adversary's price.
# "perturbed" is free, and is followed by an error that is added to the next state.
Mode = Literal["answer", "free", "paid", "perturbed"]


@dataclass(frozen=True, eq=False)
class Signals:
    """The step's outputs, in the order of `Sizes`. Each is (L, its size, inputs)."""

    next_state: Array
    disturbance: Array
    state_cost: Array
    control_cost: Array
    transport: Array
    regret: Array
    unavoidable_regret: Array
    adversary_regret: Array
    next_state_cost: Array


def signals(problem: Problem, game: Game, best: Recursion, responses: Array, mode: Mode) -> Signals:
    """A stage against the adversary that has these `responses`, with regret measured from `best`."""
    stages = game.last_stages(best.gains, best.attainable, responses)
    n, m, k = game.size - 1, problem.n_controls, problem.n_disturbances

    def at(table: Array) -> Array:
        rows: Array = game.rows(table, stages) if len(table) > 1 else table
        return rows

    gains, attainable, best_responses, answering = (
        widened(at(table), game.size) for table in (best.gains, best.attainable, best.responses, responses)
    )
    widths = [1, n, m, k, 0 if mode == "answer" else k, problem.n_states if mode == "perturbed" else 0]
    one, x, u, sample, given, error, noise = np.split(np.eye(sum(widths) + game.noise.shape[2]), np.cumsum(widths))
    origin, next_origin = (game.origin(stages + lag) if len(game.origins) > 1 else game.origins for lag in (0, 1))
    x, u = x - origin[..., None] * one, u - at(game.control_origins)[..., None] * one
    xh = np.concatenate([x, np.broadcast_to(one, x[:, :1].shape)], axis=1)
    u = u - game.prefeedback @ xh if game.prefeedback.any() else u
    drift, channel = at(game.drift)[:, :n] @ xh + at(game.B)[:, :n] @ u, at(game.channel)[:, :n]

    def move_of(point: Array, response: Array) -> Array:
        """How an adversary moves a point (wstar-affine-xu)."""
        move: Array = response[..., :n] @ (drift + channel @ point) + response[..., n:] @ one
        return move

    w, transport = given, one[:0]
    if mode == "paid":
        transport = given - sample
    elif mode == "answer":
        w = sample + move_of(sample, answering)
        # The move is the gradient of a convex function, so W2^2 is its mean square over the samples.
        spread = answering[..., :n] @ channel
        variance = np.maximum(((spread @ at(game.cov)) * spread).sum(axis=(1, 2), keepdims=True), 0)
        parts = move_of(at(game.mean)[..., None] @ one, answering), np.sqrt(variance) @ one
        transport = np.concatenate(aligned(*parts), axis=1)
    adversary_regret = one[:0]
    if (mode == "paid" or responses is not best.responses) and math.isfinite(problem.penalty):
        # penalty I - Xi' P Xi is the penalty times the inverse of the stretch that the best answer gives the sample.
        stretch_root = cholesky(np.eye(k) + best_responses[..., :n] @ channel)
        stray = w - sample - move_of(sample, best_responses)
        adversary_regret = math.sqrt(problem.penalty) * np.linalg.solve(stretch_root, stray)
    next_state = drift + channel @ w + at(game.noise)[:, :n] @ noise
    if mode == "perturbed":
        next_state = next_state + plant_embedding(problem, game) @ error
    state_root, hessian_root = covariance_root(decoupled(problem).Q), cholesky(at(best.hessians)).mT
    outputs = Signals(
        next_state=next_state + next_origin[..., None] * one,
        disturbance=w,
        state_cost=state_root @ x[:, : problem.n_states],
        control_cost=covariance_root(problem.R) @ u,
        transport=transport,
        regret=hessian_root @ (u - gains @ xh),
        unavoidable_regret=one[:0] if best.attainable is best.gains else hessian_root @ (attainable - gains) @ xh,
        adversary_regret=adversary_regret,
        next_state_cost=state_root @ next_state[:, : problem.n_states],
    )
    return Signals(*(np.broadcast_to(part, (len(stages), *part.shape[-2:])) for part in vars(outputs).values()))


def plant_embedding(problem: Problem, game: Game) -> Array:
    """What a change of the plant's state does to the game's: the sensors show it, and controllers' states do not."""
    embedding = np.eye(game.size - 1, problem.n_states)
    embedding[game.seen] = sensors_of(problem)[0]
    return embedding


def packed(problem: Problem, game: Game, step: Signals, without: Sequence[str]) -> tuple[Sizes, Array]:
    """The signals side by side, as the compiled step takes them, but for the scores that nobody will read."""
    parts = {name: part[:, :0] if name in without else part for name, part in vars(step).items()}
    n, k, *scores = (part.shape[1] for part in parts.values())
    length, m, width = step.control_cost.shape
    height = n + k + sum(scores)
    matrices = np.zeros((length, width, -(-height // LANES) * LANES))
    np.concatenate([part.mT for part in parts.values()], axis=-1, out=matrices[..., :height])
    noise = game.noise.shape[2]
    sizes = Sizes(
        state=n,
        control=m,
        sample=k,
        given=width - 1 - n - m - k - noise,
        noise=noise,
        **dict(zip(list(parts)[2:], scores, strict=True)),
        first_seen=game.seen.start,
        seen=problem.n_outputs,
        phase=phase_size(problem),
        limited=m if has_limits(problem) else 0,
        is_centered=int(is_off_center(problem)),
    )
    return sizes, matrices


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """The step with an affine policy put in, as tables over the stages. With xh = (x, 1):

    u = control xh,     w = disturbance xh + stretch sample,     next x = transition xh + channel sample + noise v
    """

    control: Array
    disturbance: Array
    stretch: Array
    transition: Array
    channel: Array
    noise: Array
    cost: Array  # the stage cost minus the adversary's payment, as a form in xh


def under_gains(game: Game, step: Signals, gains: Array, price: float) -> LinearLoop:
    """The step with u = [K k] (x, 1) put in. The tables of a periodic loop have a row for each stage."""
    n, k, m = step.next_state.shape[1], step.disturbance.shape[1], gains.shape[1]
    length = game.horizon if game.period > 1 else max(len(gains), len(step.next_state))
    control = stretched(gains, length, game.period)

    def closed(signal: Array) -> tuple[Array, Array, Array]:
        one, x, u, sample, noise = np.split(stretched(signal, length, game.period), np.cumsum([1, n, m, k]), axis=-1)
        return np.concatenate([x, one], axis=-1) + u @ control, sample, noise

    def form(signal: Array) -> Array:
        root = closed(signal)[0]
        return root.mT @ root

    cost = form(step.state_cost) + form(step.control_cost) - price * form(step.transport)
    return LinearLoop(control, *closed(step.disturbance)[:2], *closed(step.next_state), cost)
