"""Resets, stops and sliding. The truths are pieced together from closed forms."""

import numpy as np

from trust.case import Model
from trust.draw import Draw
from trust.exact import PI, Long, Values


def bouncing_ball(draw: Draw) -> Model:
    kept, count = draw.uniform(0.4, 1), draw.whole(1, 5)
    speeds = 2 * Long(kept) ** np.arange(40)
    launches = np.cumsum(np.append(-1, speeds[:-1]))

    def truth(t: Values) -> list[Values]:
        flight = np.searchsorted(launches, t) - 1
        since = t - launches[flight]
        return [since * (speeds[flight] - since)]

    events = {"bounce": {"when": "y < 0", "set": {"y'": f"-{draw(kept)}*y'"}}}
    span = np.floor(64 * float(launches[count + 1])) / 64
    return Model({"y": "-2"}, {"y": 1, "y'": 0}, float(span), truth, launches, events=events)


def doses(draw: Draw) -> Model:
    span, rate, dose = draw.span(2, 8), draw.size(0.1, 3), draw.size(1e-6, 3)
    times = sorted({round(draw.place(span) * 2**30) / 2**30 for _ in range(draw.whole(1, 4))})

    def truth(t: Values) -> list[Values]:
        since = t[:, None] - times
        return [
            np.exp(-rate * t) + dose * np.where(since > 0, np.exp(-rate * since), 0).sum(axis=1)
        ]

    events = {"dose": {"at": times, "set": {"y": f"y + {draw(dose)}"}}}
    features = np.add(times, 2e-3 * span)
    return Model({"y": f"-{draw(rate)}*y"}, {"y": 1}, span, truth, features, times, events=events)


def integrate_and_fire(draw: Draw) -> Model:
    """With a weak drive, it creeps up to the threshold."""
    drive = 1 + draw.size(1e-7, 2)
    period = np.log(drive / (Long(drive) - 1))
    return Model(
        {"v": f"{draw(drive)} - v"},
        {"v": 0},
        draw.span(1.1 * float(period), 3.9 * float(period)),
        lambda t: [-drive * np.expm1(-(t % period))],
        jumps=period * np.arange(1, 6),
        events={"spike": {"when": "v > 1", "set": {"v": "0"}}},
    )


def stop_near_peak(draw: Draw) -> Model:
    level = 1 - draw.size(1e-11, 0.9)
    return Model(
        {"x": "-x"},
        {"x": 0, "x'": 1},
        draw.span(2, 9),
        lambda t: [np.sin(t)],
        stop=float(np.arcsin(Long(level))),
        events={"high": {"when": f"x > {draw(level)}", "stop": True}},
    )


def relay(draw: Draw) -> Model:
    """It reaches zero, slides along it, and leaves once the drive outgrows the relay."""
    start, slope = draw.uniform(0.1, 0.9), draw.uniform(0.1, 0.5)
    push = draw.pick(("sign(y)", "where(y > 0, 1, -1)", "(2*heaviside(y) - 1)"))

    def truth(t: Values) -> list[Values]:
        late = t - 1 / Long(slope)
        falling = (start - t + slope * t**2 / 2).clip(0)
        return [np.where(late < 0, falling, slope * late**2 / 2)]

    return Model({"y": f"{draw(slope)}*t - {push}"}, {"y": start}, draw.span(1, 12), truth)


def dry_friction(draw: Draw) -> Model:
    """Each half swing loses twice the friction, until the spring can't overcome it."""
    friction = draw.uniform(0.08, 0.6)
    swings = np.ceil((1 - friction) / (2 * friction))

    def truth(t: Values) -> list[Values]:
        t = np.minimum(t, swings * PI)
        done = np.minimum(np.floor(t / PI), swings - 1)
        return [(1 - (2 * done + 1) * friction) * np.cos(t) + friction * (-1) ** done]

    force = f"-x - {draw(friction)}*sign(x')"
    return Model({"x": force}, {"x": 1, "x'": 0}, draw.span(2, 14), truth)


def v_shaped_well(draw: Draw) -> Model:
    speed = draw.size(0.5, 2)

    def truth(t: Values) -> list[Values]:
        done, since = np.divmod(t, 2 * Long(speed))
        return [(-1) ** done * since * (speed - since / 2)]

    lagrangian = draw.pick((None, "x'^2/2 - abs(x)"))
    return Model(
        {"x": "-sign(x)"}, {"x": 0, "x'": speed}, draw.span(1, 8), truth, lagrangian=lagrangian
    )


def recorded_spike(draw: Draw) -> Model:
    """A table that is flat but for one narrow triangle."""
    span = draw.span(1, 8)
    centre, width = draw.uniform(0.1, 0.9) * span, draw.size(1e-6, 0.05) * span
    a, c = centre - width, centre + width
    table = {"argument": [-1, a, centre, c, span + 1], "value": [0, 0, 1 / width, 0, 0]}

    def truth(t: Values) -> list[Values]:
        rise = (t.clip(a, centre) - a) ** 2 / (centre - Long(a))
        fall = (c - Long(centre)) - (c - t.clip(centre, c)) ** 2 / (c - Long(centre))
        return [1 + (rise + fall) / width / 2]

    return Model(
        {"y": "F(t)"}, {"y": 1}, span, truth, [a, centre, c], keys={"inputs": {"F": table}}
    )


FAMILIES = (
    bouncing_ball,
    doses,
    integrate_and_fire,
    stop_near_peak,
    relay,
    dry_friction,
    v_shaped_well,
    recorded_spike,
)
