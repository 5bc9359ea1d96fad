"""Fits from poor guesses, to synthetic data. A fit that isn't the best must say so."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from trust.case import Model, Truth
from trust.draw import Draw
from trust.exact import oscillation


def _fit(
    draw: Draw,
    guessed: Model,
    true: Mapping[str, float],
    solution: Callable[[Mapping[str, float]], Truth],
) -> Model:
    times = np.sort(draw.generator.uniform(0, guessed.span, draw.whole(10, 25)))
    noise, sigma = draw.generator.normal(size=len(times)), draw.size(0.005, 0.05)
    values = np.asarray(solution(true)(times)[0], float) + sigma * noise
    data = {"t": times.tolist(), "x": values.tolist(), "sigma_x": [sigma] * len(times)}
    keys = {"data": data, "fit": list(true)}
    return replace(
        guessed, keys=keys, natural=True, refit=solution, chi_square=float(noise @ noise)
    )


def wrong_frequency(draw: Draw) -> Model:
    w, loss = draw.uniform(1, 3), draw.uniform(0.02, 0.15)
    omega, gamma = draw.named(w * draw.size(0.5, 2)), draw.named(0.05)

    def solution(values: Mapping[str, float]) -> Truth:
        return lambda t: [oscillation(-values[gamma], values[omega] ** 2, 1, 0, t)]

    true, force = {omega: w, gamma: loss}, f"-2*{gamma}*x' - {omega}^2*x"
    guessed = Model({"x": force}, {"x": 1, "x'": 0}, draw.span(8, 16), solution(true))
    return _fit(draw, guessed, true, solution)


def wrong_growth(draw: Draw) -> Model:
    """At the guess the data may see only the plateau, or no growth at all."""
    r = draw.uniform(0.8, 2)
    rate, level = draw.named(r * draw.size(0.03, 30)), draw.named(draw.size(0.3, 3))

    def solution(values: Mapping[str, float]) -> Truth:
        top = values[level]
        return lambda t: [top / (1 + (top / 0.01 - 1) * np.exp(-values[rate] * t))]

    true = {rate: r, level: 1.0}
    guessed = Model({"x": f"{rate}*x*(1 - x/{level})"}, {"x": 0.01}, 8, solution(true))
    return _fit(draw, guessed, true, solution)


FAMILIES = (wrong_frequency, wrong_growth)
