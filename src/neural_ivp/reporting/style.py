"""The former home of `drawing.style`."""

from neural_ivp.drawing.style import *  # noqa: F403
