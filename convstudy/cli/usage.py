"""The text of `--help`. Options, their keys and the experiments are listed from conf/."""

import textwrap

from convstudy.config import catalogue

_TEMPLATE = """\
Convergence studies for stochastic Volterra equations driven by space-time Levy noise.

Commands
  convstudy run [key=value ...]        one study: errors, rates and a report
  convstudy run -m key=a,b ...         a sweep, with one merged table and report
  convstudy plan [-m] [key=value ...]  assumptions, bounds and cost; simulates nothing
  convstudy simulate [key=value ...]   paths at one level, or from atoms_file=FILE
  convstudy report DIR [key=value]     refit and redraw, with other fit and figure keys
  convstudy reproduce                  the paper's theorems and figures, into reports/
      [only=PART] [quick=true]         some parts, or a rough version of all

  --config FILE   read keys from a YAML file; typed keys override it
  out=DIR         where to write (default: a new folder in outputs/); resumes a run

Parts, the default first. Set their keys as in noise=gamma noise.c=2
{parts}

The equation
  dim=1  horizon=1  free_term=1  initial (an expression in x, for the heat kernel)
  drift=0  centered=false  gaussian=0  small_jumps=drop|mean|gaussian
  modulation  modulation_max  stationary=false

Levels: a number is fixed, a list varies, an expression follows levels.n
  levels.eps     levels.n     levels.radius     levels.mesh     levels.past
  reference.eps  reference.n  reference.radius  reference.mesh  reference.past
  domain=ball|box  observe.t  observe.x (a list, linspace(a,b,k) or grid(a,b,k))
  accuracy=0.01 (simulate chooses the levels left at auto to meet it)

Measuring
  p=[1,1.5]  samples=2000  seed=0  estimator=auto|plain|planted
  solver=auto|direct|fast  solver_tolerance=1e-10  fit.tolerance=0.1  fit.levels
  figure.width=3.4 (inches)  figure.font_size=7.5  figure.dpi=200

Running
  workers (all cores)  backend=local|dask  scheduler=tcp://...  name
  hydra/launcher=joblib|submitit_local|submitit_slurm (with -m)
  limits.atoms  limits.memory  limits.levels  limits.points  limits.file_size
{experiments}

Examples
  convstudy run levels.eps=[1e-2,1e-3,1e-4] levels.radius=2
  convstudy run noise=gamma scheme=bondesson sigma=custom sigma.expr='sin(y)+1'
  convstudy plan levels.n=[2,3,4,5] levels.radius=n levels.eps='n**-3'
  convstudy run -m dim=1,2 noise.alpha=0.2,0.4 out=outputs/sweep

Exit status: 0 done, 2 bad input, 1 anything else. docs/keys.md explains every key."""


def usage() -> str:
    """Return the help text."""
    experiments = [name for name in catalogue.options("experiment") if "/" not in name]
    return _TEMPLATE.format(
        parts="\n".join(
            _wrapped(f"{group:<11}", _options(group, first)) for group, first in catalogue.groups().items()
        ),
        experiments=_wrapped("experiment=", " | ".join(experiments)),
    )


def _options(group: str, default: str) -> str:
    described = []
    for option in sorted(catalogue.options(group), key=lambda option: option != default):
        keys = ",".join(key.partition(".")[2] for key in catalogue.parameters(group, option))
        described.append(f"{option}({keys})" if keys else option)
    return "  ".join(described)


def _wrapped(label: str, text: str) -> str:
    return textwrap.fill(text, 88, initial_indent=f"  {label}", subsequent_indent=" " * (len(label) + 2))
