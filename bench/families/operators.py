"""Models whose Hessian is dense, and so is given by its products: an FFT, a kernel, a simulation, data."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import expit

from ..model import Blocks, Model, Vector

# x -> the objective, its gradient, and a function that multiplies by its Hessian.
Expansion = Callable[[Vector], tuple[float, Vector, Callable[[Vector], Vector]]]


def _model(
    expand: Expansion,
    x0: Vector,
    bounds: Any,
    groups: Any = (),
    weights: Any = 1,
    power: int = 1,
    limits: Any = (0, 0),
) -> Model:
    """Row i is the sum of weights * x^power over the variables whose entry of `groups` is i."""
    groups, last = np.asarray(groups, int), [np.empty(0), None]
    members = np.arange(groups.size)

    def at(x: Vector) -> Any:
        if not np.array_equal(x, last[0]):
            last[:] = x.copy(), expand(x.copy())
        return last[1]

    def jacobian(x: Vector) -> Blocks:
        return [(groups, members, power * weights * x[members] ** (power - 1))]

    def hessp(x: Vector, y: Vector, v: Vector) -> Vector:
        return at(x)[2](v) + (2 * weights * y[groups] * v if power == 2 else 0)

    def rows(x: Vector) -> Vector:
        return np.bincount(groups, weights * x[members] ** power).astype(float)

    return Model(
        x0, bounds, limits, lambda x: at(x)[0], lambda x: at(x)[1], rows, jacobian, lambda *_: [], hessp
    )


def spectrum(size: int, change: float = 0) -> Model:
    """Maximum-entropy deconvolution of a line spectrum whose total intensity is known."""
    rng, n = np.random.default_rng(0), size
    transfer = np.exp(-2 * np.pi * 6 * fft.rfftfreq(n))  # A Lorentzian, 6 channels wide.

    def blur(v: Vector) -> Vector:
        return fft.irfft(transfer * fft.rfft(v), n)

    truth = 0.2 + rng.exponential(30, n) * (rng.random(n) < 0.02)
    seen, weight = (1 + change) * blur(truth) + 0.05 * rng.normal(size=n), 0.01

    def expand(x: Vector) -> Any:
        miss, logarithm = blur(x) - seen, np.log(x + 0.01)
        value = miss @ miss / 2 + weight * (x + 0.01) @ (logarithm - 1)
        return value, blur(miss) + weight * logarithm, lambda v: blur(blur(v)) + weight * v / (x + 0.01)

    return _model(expand, np.ones(n), (0, np.inf), np.zeros(n), 1 / n, limits=[truth.mean()] * 2)


def kernel(size: int, change: float = 0) -> Model:
    """The dual of a support vector machine with a Gaussian kernel."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(size, 6))
    labels = np.where(np.linalg.norm(points[:, :3], axis=1) + 0.3 * rng.normal(size=size) > 1.5, 1.0, -1.0)
    squares = (points**2).sum(axis=1)
    matrix = np.outer(labels, labels) * np.exp(-(squares[:, None] + squares - 2 * points @ points.T) / 6)

    def expand(x: Vector) -> Any:
        pull = matrix @ x
        return x @ (pull / 2 - 1 - change), pull - 1 - change, matrix.dot

    return _model(expand, np.zeros(size), (0, 1), np.zeros(size), labels)


def shooting(size: int, change: float = 0) -> Model:
    """Steers the Allen-Cahn equation to a pattern by single shooting, with adjoints of both orders."""
    stages = max(2, round((size / 8) ** 0.5))
    cells, dt, cost = size // stages, 2 / stages, 0.01
    damping = np.exp(-dt * 0.002 * (2 * np.pi * np.arange(cells // 2 + 1)) ** 2)
    place = 2 * np.pi * np.arange(cells) / cells
    target = (1 + change) * np.tanh(4 * np.sin(3 * place))

    def diffuse(v: Vector) -> Vector:
        return fft.irfft(damping * fft.rfft(v), cells)

    def forward(first: Vector, step: Callable[[int, Vector], Vector]) -> Vector:
        states = [first]
        for k in range(stages):
            states.append(diffuse(step(k, states[-1])))
        return np.array(states)

    def backward(slopes: Vector, sources: Vector) -> Vector:
        adjoints = [diffuse(sources[-1])]
        for k in range(stages - 1, 0, -1):
            adjoints.append(diffuse(slopes[k] * adjoints[-1] + sources[k]))
        return np.array(adjoints[::-1])

    def expand(x: Vector) -> Any:
        force = x.reshape(stages, cells)
        u = forward(0.5 * np.cos(place), lambda k, u: u + dt * (u - u**3 + force[k]))
        slopes, miss = 1 + dt * (1 - 3 * u**2), u - target
        adjoint = backward(slopes, miss)

        def times(v: Vector) -> Vector:
            du = forward(np.zeros(cells), lambda k, du: slopes[k] * du + dt * v.reshape(stages, cells)[k])
            du[:-1] *= 1 - 6 * dt * u[:-1] * adjoint
            return dt * backward(slopes, du).ravel() + cost * v

        return (np.sum(miss[1:] ** 2) + cost * x @ x) / 2, dt * adjoint.ravel() + cost * x, times

    return _model(expand, np.zeros(stages * cells), (-1, 1))


def membrane(size: int, change: float = 0) -> Model:
    """An obstacle problem for the fractional Laplacian of order 1/2, by sine transforms."""
    side = round(size**0.5)
    waves = np.hypot.outer(*[np.pi * np.arange(1, side + 1)] * 2)
    a, b = np.meshgrid(*[np.arange(1, side + 1) / (side + 1)] * 2)
    obstacle = 0.3 * np.sin(3 * np.pi * a) * np.sin(2 * np.pi * b) - 0.1

    def times(v: Vector) -> Vector:
        return fft.idstn(waves * fft.dstn(v.reshape(side, side), 1), 1).ravel()

    def expand(x: Vector) -> Any:
        pull = times(x)
        return x @ (pull / 2 + 1 + change), pull + 1 + change, times

    return _model(expand, np.zeros(side**2), (obstacle.ravel(), np.inf))


def phases(size: int, change: float = 0) -> Model:
    """Recovers a nonnegative signal from the intensities of six coded diffraction patterns. Not convex."""
    rng = np.random.default_rng(0)
    masks, truth = rng.choice([1, -1, 1j, -1j], (6, size)), np.maximum(rng.normal(0.5, 1, size), 0)

    def forward(v: Vector) -> Any:
        return fft.fft(masks * v, norm="ortho")

    def backward(w: Any) -> Vector:
        return (masks.conj() * fft.ifft(w, norm="ortho")).real.sum(axis=0)

    seen = (1 + change) * np.abs(forward(truth)) ** 2 + 0.05 * rng.normal(size=masks.shape)

    def expand(x: Vector) -> Any:
        wave = forward(x)
        miss = np.abs(wave) ** 2 - seen

        def times(v: Vector) -> Vector:
            moved = forward(v)
            return backward(miss * moved + 2 * (wave.conj() * moved).real * wave)

        return np.sum(miss**2) / 4, backward(miss * wave), times

    return _model(expand, np.ones(size), (0, np.inf))


def embedding(size: int, change: float = 0) -> Model:
    """Places a graph's nodes on the unit sphere of R^4 so that angles predict its edges. Not convex."""
    rng, nodes = np.random.default_rng(0), size // 4
    truth, start = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in rng.normal(size=(2, nodes, 4)))
    edges = np.triu(rng.random((nodes, nodes)) < expit(4 * truth @ truth.T - 2), 1)
    edges, pairs, sharpness = 1.0 * (edges + edges.T), 1 - np.eye(nodes), 4 + change

    def expand(x: Vector) -> Any:
        points = x.reshape(nodes, 4)
        odds = sharpness * points @ points.T - 2
        chance = pairs * expit(odds)

        def times(v: Vector) -> Vector:
            cross = v.reshape(nodes, 4) @ points.T
            bend = sharpness * chance * (1 - chance) * (cross + cross.T)
            return sharpness * (bend @ points + (chance - edges) @ v.reshape(nodes, 4)).ravel()

        value = np.sum(pairs * np.logaddexp(0, odds) - edges * odds) / 2
        return value, sharpness * ((chance - edges) @ points).ravel(), times

    return _model(expand, start.ravel(), (-np.inf, np.inf), np.arange(4 * nodes) // 4, power=2, limits=(1, 1))
