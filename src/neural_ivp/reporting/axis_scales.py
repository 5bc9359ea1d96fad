"""The former home of `drawing.axis_scales`."""

from neural_ivp.drawing.axis_scales import *  # noqa: F403
