import cmath
import functools
import math
import operator
import threading
from math import exp, sin

import numpy as np
import pytest
from numpy import zeros
from scipy import integrate, linalg, sparse, special
from scipy.interpolate import CubicSpline, interp1d

from neural_ivp import InputError, solve_ivp
from neural_ivp.from_scipy.traced_problem import TracedProblem
from neural_ivp.from_scipy.tracing import UserFunction

A = np.array([[0, 1.5, 0], [-2, 0.1, 0], [0.3, 0, -1]])
KNOTS = np.linspace(0, 4, 9)
SPARSE = sparse.diags([1.0, -2, 1], [-1, 0, 1], shape=(3, 3))
LINEAR, SPLINE = interp1d(KNOTS, np.cos(KNOTS)), CubicSpline(KNOTS, np.cos(KNOTS))
BUFFER = np.zeros(3)


def unpacking(t, y):
    a, b, c = y
    return b, -a * (b - c) / -((2 - c) ** -2), 1


def filling(t, y):
    rate = np.zeros(3)
    rate[0] = y[1]
    rate[1:] += -y[:2] * t
    rate[2] *= y[2]
    return rate


def filling_others(t, y):
    a, b, c = np.empty_like(y), zeros(len(y), dtype=y.dtype), np.array([0.0, 1.0, 2.0])
    for i, value in enumerate(y):
        a[i], b[i], c[i] = value**i, y[i - 1], c[i] * t
    matrix = np.eye(3)
    matrix[0, 1] = y[0]
    return matrix @ a + b * c + np.full(3, t) + np.ones(3)


def masking(t, y):
    rate = y.copy()
    rate[y < 0.5] = 0
    np.add.at(rate, [0, 0, 2], y)
    return np.divide(rate, y, out=np.zeros(3), where=y > 0.7)


def branching_on_time(t, y):
    if t < 1:
        push = 1
    elif 1 <= t <= 2.5:
        push = y[0]
    if t > 2.5 or not t < 9:
        push = -t
    return [push, 2 if t > 2 else 0, y[1]]


def in_place(t, y):
    rate, other = np.array(BUFFER, dtype=float), y.copy()
    np.dot(A, y, out=rate)
    rate += y
    np.clip(other, 0.3, 0.8, other)
    np.copyto(rate, t, where=y > 0.7)
    np.putmask(other, y < 0.4, [1, 2])
    return rate + np.round(other, 1, other) * other


def pulses(is_on, count=20):
    def fun(t, y):
        push = 0
        for k in range(count):
            if is_on(t, k / 5):
                push += k
        return push - y

    return fun


def masses(t, y):
    mass = np.array([[0, 1 + y[0] ** 2, t], [2, np.cos(y[1]), 0], [0, 0, 3]])
    return np.linalg.solve(mass, y) + np.linalg.inv(mass)[0] + np.linalg.solve(A, y)


def importing(t, y):
    from math import cos

    return [cos(y[0]), float(y[1]), np.asarray(y, dtype=float).astype(float)[2]]


def closing_over():
    from math import tanh

    return lambda t, y: [tanh(y[0]), tanh(t), tanh(1)]


class Model:
    def __call__(self, t, y):
        return np.array([self.spring(q) for q in y])

    def spring(self, q):
        return -math.sin(q)


def distances(t, y):
    apart = y[:, None] - y[np.newaxis, :]
    squared = apart**2
    np.fill_diagonal(squared, np.inf)
    return (apart / squared**1.5).sum(axis=1)


IDIOMS = {
    **{f.__name__: f for f in (unpacking, filling, filling_others, masking, branching_on_time)},
    **{f.__name__: f for f in (masses, importing, distances, in_place)},
    "pulses": pulses(lambda t, start: start <= t < start + 0.13),
    "overlapping pulses": pulses(lambda t, start: (t > start) & (t - start <= 0.5)),
    "centred pulses": pulses(lambda t, middle: abs(t - middle) < 0.07),
    "repeated pulses": pulses(lambda t, start: start < t % 1.7 < start + 0.13),
    "steps in any order": pulses(lambda t, start: -t / 2 < -(7 * start % 2) or t == start),
    "closure": closing_over(),
    "method": Model(),
    "partial": functools.partial(lambda k, t, y: k * y, 2),
    "constant": lambda t, y: 1,
    "lists": lambda t, y: np.exp([y[0], y[1], t]) * np.linalg.norm([y[0], 1]) * np.max([0.5, y[2]]),
    "scipy.linalg": lambda t, y: linalg.solve(A, y) * linalg.det(np.outer(y, y) + A),
    "numpy": lambda t, y: np.exp(-y) * np.arctan2(y, t) + np.cbrt(y - 1) + np.sign(y - 0.5),
    "math": lambda t, y: [sin(y[0]) * exp(t), math.log(y[1], 3), math.hypot(*y) + math.acos(y[2])],
    "builtins": lambda t, y: [max(0.5, y[0]), min(y), abs(y[1] - 0.5) + sum(y) + pow(y[0], 3)],
    "where": lambda t, y: np.where((y > 0.3) & ~(y >= 0.8) | (t < 1), y, -t),
    "gates": lambda t, y: (t > 2) * y + (y < 0.5).astype(float) + np.heaviside(y - 0.5, 0),
    "clip": lambda t, y: np.clip(y, 0.3, 0.6) + y.clip(0.5, None) + np.maximum(y, -np.inf),
    "select": lambda t, y: y * np.piecewise(t, [t < 2, t < 1], [np.sin, 3, 4]),
    "products": lambda t, y: A @ y + y @ A + A.dot(y) + np.dot(y, y) + np.outer(y, y)[0],
    "einsum": lambda t, y: np.einsum("ij,j->i", A, y) + np.cross(y, [0, 0, 1]),
    "norms": lambda t, y: y / np.linalg.norm(y) ** 3 + np.linalg.norm(y, np.inf),
    "reductions": lambda t, y: y.cumsum() + y.mean() + np.prod(y) + y.max() + np.min(y),
    "slices": lambda t, y: np.concatenate(([y[0]], np.diff(y))) + np.roll(y, 1) + y[::-1],
    "stacks": lambda t, y: np.hstack((y[1:], t)) + np.r_[t, y[:2]] + np.append(y[[2, 0]], 0),
    "shapes": lambda t, y: np.pad(y, 1)[2:] + np.vstack([y, y]).T.reshape(2, 3)[1].flatten(),
    "stencils": lambda t, y: np.gradient(y, 0.1) + np.convolve(y, [1, -2, 1], "same"),
    "polynomial": lambda t, y: np.polyval([1, 2, 3], y) + np.polyval([1, 2], t),
    "periodic": lambda t, y: [t % 1.5, np.floor(3 * y[0]) + t // 2, np.fmod(t - 2, 0.7)],
    "special": lambda t, y: special.erf(y) + special.expit(-y) + special.jv(1, y) + np.sinc(y),
    "sparse": lambda t, y: SPARSE @ y + SPARSE.tocsr().dot(y) + SPARSE * y,
    "interp": lambda t, y: y * np.interp(2 * t - 1, KNOTS, KNOTS**2),
    "interpolants": lambda t, y: [LINEAR(t), SPLINE(t), SPLINE(y[0])],
    "complex on the way": lambda t, y: (np.exp(1j * y) * (t + 2j)).real + np.abs(y + 1j),
    "long sum": lambda t, y: y * sum(np.cos(k * y[0]) / k for k in range(1, 150)),
    "deep nest": lambda t, y: functools.reduce(lambda q, _: np.sin(1 + q * q - q), range(80), y),
}
COMPLEX_IDIOMS = {
    "matrix": lambda t, y: -1j * (A @ y),
    "parts": lambda t, y: y.real + 1j * np.imag(y) * abs(y) ** 2 + y.conj() * y[0].conjugate(),
    "cmath": lambda t, y: [cmath.exp(1j * t) * y[0], np.vdot(y, y), np.angle(y[2]) + y[1].imag],
}


@pytest.mark.parametrize(
    ("fun", "unit"),
    [pytest.param(fun, 1, id=name) for name, fun in IDIOMS.items()]
    + [pytest.param(fun, 1 + 0.5j, id=name) for name, fun in COMPLEX_IDIOMS.items()],
)
def test_the_trace_gives_the_functions_values(fun, unit):
    y0 = np.array([0.2, 0.4, 0.9]) * unit
    traced = TracedProblem(UserFunction("fun", fun, ()), [], (0.1, 4), y0)
    random = np.random.default_rng(1)
    for t in np.linspace(0.2, 3.9, 12):
        coordinates = random.uniform(0.1, 1, len(traced.problem.initial))
        ours = traced.state(traced.problem.dynamics.force(t, coordinates))
        np.testing.assert_allclose(ours, fun(t, traced.state(coordinates)), rtol=1e-10, atol=1e-13)


def test_a_large_system_is_rolled_into_a_few_equations_with_the_same_values():
    x = np.linspace(1e-7, 3, 60)

    def fun(t, y):
        u, v, rate = y[::2], y[1::2], np.empty_like(y)
        rate[::2] = np.roll(u, 1) * x - np.where(v > x / 3, u**2, y[7]) + special.jv(2, v) / (x + 2)
        rate[1::2] = np.maximum(u, 0.5) * (1e-9 * x + 2j * t).real - np.interp(v, KNOTS, KNOTS**2)
        return rate

    y = np.random.default_rng(1).uniform(size=120)
    problem = TracedProblem(UserFunction("fun", fun, ()), [], (0, 1), np.ones(120)).problem
    assert len(problem.document["equations"]) < 6
    np.testing.assert_allclose(problem.dynamics.force(0.5, y), fun(0.5, y), rtol=1e-12)


def branching(t, y):
    if y[0] > 0:
        return -y
    return y


def catching(t, y):
    try:
        return -y if y[0] > 0 else y
    except Exception:
        return y


def buffered(t, y):
    rate = BUFFER.copy()
    rate[0] = y[1]
    return rate


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (
            branching,
            rf"line {branching.__code__.co_firstlineno + 1} \(`if y\[0\] > 0:`\).*np.where",
        ),
        (catching, "branches on the state"),
        (buffered, r"rate\[0\] = y\[1\].*copy it with np.array"),
        (lambda t, y: operator.iadd(BUFFER.copy(), y), "copy it with np.array"),
        (lambda t, y: (np.add.at(a := BUFFER.copy(), [0, 0, 1], y), a)[1], "copy it with np.array"),
        (lambda t, y: y * A[0][y > 1].sum(), "For a mask write np.where"),
        (lambda t, y: y * integrate.quad(np.sin, 0, t)[0], "takes only plain numbers"),
        (pulses(lambda t, k: np.sin(t + k) > 0), r"if is_on.*over 512 outcomes"),
        (lambda t, y: y * KNOTS[int(t)], "np.interp to look a value up"),
        (lambda t, y: special.gamma(y), "gamma has no counterpart"),
        (lambda t, y: np.fft.fft(y).real, r"line \d+.*NumPy's elementary functions"),
        (lambda t, y: y * y[y > 1].sum(), "selects elements by their values"),
        (lambda t, y: y + np.random.default_rng().normal(), "take out random numbers"),
        (lambda t, y: 1j * y, "dtype=complex"),
        (lambda t, y: y[:2], "returned 2 values, but y0 has 3"),
        (lambda t, y: None, "returned no numbers"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_its_line_and_remedy(fun, words):
    with pytest.raises(InputError, match=words):
        solve_ivp(fun, (0, 1), [1, 2, 3])


def test_a_trace_that_is_right_only_at_the_start_is_refused():
    def fun(t, y):
        return y * (2 if type(t) is float and t > 0.6 else 1)

    with pytest.raises(InputError, match=r"at t = 0\.[6-9].*its trace gives"):
        solve_ivp(fun, (0, 1), [1])


def test_the_stand_ins_are_for_one_thread_and_gone_afterwards():
    seen = []

    def fun(t, y):
        other = threading.Thread(target=lambda: seen.append(np.zeros(1).dtype))
        other.start()
        other.join()
        return branching(t, y)

    before = dict(globals()), np.zeros, math.sin, dict(vars(sparse.csr_matrix))
    with pytest.raises(InputError):
        solve_ivp(fun, (0, 1), [1])
    assert (dict(globals()), np.zeros, math.sin, dict(vars(sparse.csr_matrix))) == before
    assert set(seen) == {np.dtype(float)}
