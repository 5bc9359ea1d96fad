"""The text of `--help`."""

import textwrap

from neural_ivp.config.compose import groups

_USAGE = """\
usage: neural-ivp [-m] [--cfg job] [key=value ...]

Solve an initial value problem with neural networks, and estimate the error.

  neural-ivp system=henon activation=sechlu
  neural-ivp system=pendulum system.initial.phi=1 system.time=[0,20]
  neural-ivp problem=mine.yaml tolerance=1e-10
  neural-ivp optimiser=adam optimiser.lr=1e-3 epochs=5000
  neural-ivp -m activation=sechlu,gelu N_T=48,64

Choices
{choices}

Values
  problem=FILE       your own problem, in place of system
  tolerance=1e-8     the relative error asked for
  reference=auto     what to compare with: auto (SciPy), rk4 or none
  N_T, width, depth, epochs, seed, activation.rho, optimiser.lr
  hydra.run.dir=DIR  where the files go; otherwise outputs/<date>/<time>
  check=FILE         audit another integrator's trajectory, given as a CSV file
  resume=DIR         go on with an unfinished run

Flags
  -m, --multirun     run every combination of the values a,b,c, or sweeps=NAME
  --cfg job          print every setting, and stop

Exit status: 0 converged, 3 missed the tolerance, 2 bad input, 1 failed, 128 + signal interrupted.
"""


def usage() -> str:
    lines = (
        textwrap.fill(
            ", ".join(options), 96, initial_indent=f"  {group:<12}", subsequent_indent=" " * 14
        )
        for group, options in sorted(groups().items())
        if options
    )
    return _USAGE.format(choices="\n".join(lines))
