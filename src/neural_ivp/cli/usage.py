"""The text of `--help`."""

import textwrap

from neural_ivp.config.compose import groups

_USAGE = """\
usage: neural-ivp [flags] [key=value ...]

Solve an initial value problem with neural networks, and estimate the error.

  neural-ivp system=henon activation=sechlu
  neural-ivp system=pendulum system.initial.phi=1 system.time=[0,20]
  neural-ivp problem=mine.yaml tolerance=1e-10
  neural-ivp optimiser=adam optimiser.lr=1e-3 epochs=5000
  neural-ivp -m activation=sechlu,gelu N_T=48,64

Choices, with your own from ./conf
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
  -c, --cfg job      print every setting, and stop; --resolve fills in ${{...}}
  -cd, --config-dir  one more folder of configs; --config-name NAME starts from your file
  -i, --info         where configs are looked for, and which were used
  -sc install=bash   tab completion: eval "$(neural-ivp -sc install=bash)"
  --version, --hydra-help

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
