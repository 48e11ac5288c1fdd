"""Random equations, each as the Python text that a user would type and as a model for a truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from numpy.random import Generator

from benchmarks.audit import kernels
from benchmarks.audit.boxes import Box, BoxHeat, BoxWave
from benchmarks.audit.correlated import Profile, correlated
from benchmarks.audit.fractional import Fractional, FractionalHeat
from benchmarks.requests.truths.model import Model
from benchmarks.requests.truths.noise import Noise

T = TypeVar("T")
Kernel = tuple[str, kernels.Kernel]
Jumps = tuple[str, Noise]

WELL = "y-min(max(y,-2),2)^3"
_WALLS = ("dirichlet", "neumann", "periodic")
_SIGMAS = ("tanh(y)", "sin(y)+1", "1/(1+y^2)", "0.5*y", "0.5*sqrt(1+y^2)", "min(abs(y),2)", "cos(y)")
_BUILT_IN = {"tanh(y)": "cs.Tanh()", "0.5*y": "cs.Linear(0.5)", "y": "cs.Linear()"}
_QUIET: Jumps = "cs.CompoundPoisson(rate=1e-9)", Noise(1e-9, -1, (1,))


@dataclass(frozen=True)
class Problem:
    """`method` names the module of `truths` that solves the model."""

    equation: str
    model: Model
    method: str


def pick(rng: Generator, options: Sequence[T]) -> T:
    return options[rng.integers(len(options))]


def _problem(method: str, kernel: Kernel, noise: Jumps, times: tuple, places: tuple = (0.0,), **keys: Any) -> Problem:
    defaults = {field.name: field.default for field in fields(Model)} | {"sigma": None}
    keys = {"sigma": 1.0} | keys
    typed = [f"{key}={_BUILT_IN.get(value, repr(value))}" for key, value in keys.items() if value != defaults[key]]
    if profile := getattr(kernel[1], "profile", None):
        typed.append(f"correlation={profile.text}")
    equation = f"cs.Equation({', '.join([kernel[0], noise[0], *typed])}, horizon={times[-1]})"
    return Problem(equation, Model(kernel[1], noise[1], times, places, **keys), method)


def _times(rng: Generator, horizons: Sequence[float] = (0.5, 1, 1, 2)) -> tuple[float, ...]:
    horizon = pick(rng, horizons)
    return tuple(horizon * share for share in pick(rng, [(1,), (1,), (0.5, 1), (0.25, 0.5, 1)]))


def _line(rng: Generator) -> tuple[float, ...]:
    return pick(rng, [(0.0,), (0.0, 0.5), (-0.5, 0.0, 0.5)])


def _interval(rng: Generator) -> tuple[float, ...]:
    return pick(rng, [(0.5,), (0.05,), (0.02, 0.5), (0.1, 0.5, 0.95), (0.25, 0.75)])


def _poisson(rng: Generator, rates: Sequence[float] = (1, 2, 5), sizes: Sequence[float] = (0.1, 0.25, 0.5)) -> Jumps:
    rate, size, symmetric = pick(rng, rates), pick(rng, sizes), bool(rng.random() < 0.3)
    decays = (1 / size, -1 / size) if symmetric else (1 / size,)
    text = f"cs.CompoundPoisson(rate={rate}, size={size}{', symmetric=True' if symmetric else ''})"
    return text, Noise(rate / size / len(decays), -1, decays)


def _gamma(rng: Generator, shapes: Sequence[float] = (0.5, 1, 2, 5)) -> Jumps:
    c, decay = pick(rng, shapes), pick(rng, [2, 4, 10])
    if rng.random() < 0.3:
        return f"cs.VarianceGamma({c / 2}, {decay}, {2 * decay})", Noise(c / 2, 0, (decay, -2 * decay))
    return f"cs.Gamma({c}, {decay})", Noise(c, 0, (decay,))


def _tempered(rng: Generator, alphas: Sequence[float]) -> Jumps:
    c, alpha, decay = pick(rng, [0.1, 0.25, 0.5]), pick(rng, alphas), pick(rng, [1, 2, 5])
    if rng.random() < (0.6 if alpha > 1 else 0.2):
        return f"cs.TemperedStable({c}, {alpha}, {decay}, symmetric=True)", Noise(c, alpha, (decay, -decay))
    if rng.random() < 0.25:
        return f"cs.CGMY({c}, {alpha}, {decay}, {2 * decay})", Noise(c, alpha, (decay, -2 * decay))
    if alpha == 0.5:
        return f"cs.InverseGaussian({c}, {decay})", Noise(c, alpha, (decay,))
    return f"cs.TemperedStable({c}, {alpha}, {decay})", Noise(c, alpha, (decay,))


def _noise(rng: Generator, alphas: Sequence[float] = (0.2, 0.4, 0.5, 0.8)) -> Jumps:
    return pick(rng, [_poisson(rng), _gamma(rng), _tempered(rng, alphas), _tempered(rng, alphas)])


def _centred(rng: Generator, noise: Jumps) -> bool:
    """Always, if the noise has no meaning otherwise."""
    if not noise[1].moment(1):
        return False
    return bool(noise[1].alpha > 1 or rng.random() < 0.25)


def _heat(rng: Generator, dim: int = 1, dampings: Sequence[float] = (0, 0, 1)) -> Kernel:
    pace, damping = pick(rng, [0.1, 0.5, 1, 1]), pick(rng, dampings)
    return f"cs.HeatKernel({dim}, {pace}, damping={damping})", kernels.Heat(dim, pace, damping)


def _rod(rng: Generator, paces: Sequence[float] = (0.1, 0.5, 1), walls: Sequence[str] = _WALLS, dim: int = 1) -> Kernel:
    pace, boundary = pick(rng, paces), pick(rng, walls)
    box = Box(boundary, 1.0, (0.5,) * dim)
    return f"cs.HeatKernel({dim}, {pace}, boundary={boundary!r})", BoxHeat(dim, pace, box=box)


def _wave(rng: Generator) -> Kernel:
    speed = pick(rng, [0.5, 1, 2])
    return f"cs.WaveKernel(1, {speed})", kernels.Cone(1, speed, height=0.5 / speed)


def _ambit(rng: Generator, dim: int = 1) -> Kernel:
    speed, decay = pick(rng, [0.5, 1, 2]), pick(rng, [0.5, 1, 2])
    return f"cs.AmbitKernel({dim}, {speed}, {decay})", kernels.Cone(dim, speed, decay)


def _bump(rng: Generator, dim: int = 1, widths: Sequence[float] = (0.05, 0.3, 1, 5)) -> Kernel:
    width, decay = pick(rng, widths), pick(rng, [0.5, 1, 3])
    return f"cs.CustomKernel('exp(-{decay}*lag-(r/{width})^2)', dim={dim})", kernels.Bump(dim, width, decay)


def _fractional(rng: Generator, hursts: Sequence[float], damping: float = 0) -> Kernel:
    hurst = pick(rng, hursts)
    return f"cs.FractionalKernel({hurst}, damping={damping})", Fractional(0, 1.0, damping, hurst=hurst)


def _smoothed(rng: Generator, kernel: Kernel, orders: Sequence[float], lengths: Sequence[float]) -> Kernel:
    profile = Profile(pick(rng, lengths), None if rng.random() < 0.4 else pick(rng, orders))
    return kernel[0], correlated(kernel[1], profile)


def additive(rng: Generator) -> Problem:
    """Constant σ on the line, with small jumps up to α = 1.5, drifts and initial values."""
    noise = _noise(rng, (0.4, 0.5, 0.8, 1.2, 1.5))
    keys = {"drift": pick(rng, [0.0, 0.0, -0.5, 1.0]), "centered": _centred(rng, noise)}
    if rng.random() < 0.25:
        kernel = "cs.FractionalHeatKernel(order=1.8)", FractionalHeat(1, 1.0, order=1.8)
        kernel = pick(rng, [kernel, _wave(rng), _ambit(rng)])
        return _problem("fourier", kernel, noise, _times(rng), _line(rng), free_term=pick(rng, [0, "cos(x)"]), **keys)
    initial = pick(rng, [None, "cos(x)", "abs(x)<0.5", "exp(-x^2)", "50*(abs(x-0.3)<0.01)"])
    return _problem("fourier", _heat(rng), noise, _times(rng), _line(rng), initial=initial, **keys)


def walls(rng: Generator) -> Problem:
    """Constant σ on an interval, with affine reactions and points near a wall."""
    noise, times, places = _noise(rng, (0.4, 0.7, 1.2)), _times(rng), _interval(rng)
    keys = {"sigma": pick(rng, [0.1, 0.5, 1.0]), "centered": _centred(rng, noise)}
    if rng.random() < 0.25:
        boundary = pick(rng, _WALLS)
        string = BoxWave(1, 1.0, height=0.5, box=Box(boundary, 1.0, (0.5,)))
        return _problem("fourier", (f"cs.WaveKernel(boundary={boundary!r})", string), noise, times, places, **keys)
    keys |= {"initial": pick(rng, [None, 0, 1, "sin(pi*x)", "x<0.5"])}
    keys |= {"reaction": pick(rng, [None, "1", "-y", "1-2*y"])}
    return _problem("fourier", _rod(rng), noise, times, places, **keys)


def modulated(rng: Generator) -> Problem:
    """Smooth and localised intensities."""
    smooth = ["2*t", "1+sin(2*pi*x)", "2*t*exp(-x^2)", "1+cos(2*pi*t)"]
    local = ["10*exp(-100*(x-0.25)^2)", "5*(abs(x-0.3)<0.1)", "1+50*(abs(x-0.12)<0.01)"]
    modulation, times = pick(rng, smooth + local), _times(rng, (0.5, 1))
    if rng.random() < 0.3:
        kernel, keys = pick(rng, [_wave(rng), _rod(rng)]), {"sigma": pick(rng, _SIGMAS), "modulation": modulation}
        return _problem("recursion", kernel, _poisson(rng, (1, 2)), times, _interval(rng), **keys)
    kernel, noise = pick(rng, [_heat(rng), _rod(rng, (0.001, 0.1, 1))]), _noise(rng)
    keys = {"modulation": modulation, "free_term": pick(rng, [0, 1.0]), "centered": _centred(rng, noise)}
    return _problem("fourier", kernel, noise, times, pick(rng, [(0.25,), (0.05, 0.25, 0.5)]), **keys)


def white(rng: Generator) -> Problem:
    """White noise, with a constant or a linear σ."""
    keys, times = {"gaussian": pick(rng, [0.1, 0.5, 1.0])}, _times(rng, (0.5, 1))
    kernel = pick(rng, [_heat(rng, dampings=[0]), _wave(rng), _fractional(rng, (0.2, 0.3, 0.7))])
    places = _line(rng) if kernel[1].dim else (0.0,)
    if rng.random() < 0.3:
        return _problem("moments", kernel, _QUIET, times, places, sigma="0.5*y", **keys)
    if rng.random() < 0.5:
        kernel, places = _rod(rng), _interval(rng)
        keys |= {"reaction": pick(rng, [None, None, "-y"])}
    noise = pick(rng, [_QUIET, _poisson(rng), _gamma(rng)])
    return _problem("fourier", kernel, noise, times, places, free_term=pick(rng, [0, 1.0]), **keys)


def rough(rng: Generator) -> Problem:
    """The fractional kernel from H = −0.4 on, with a reaction or a varying σ."""
    times, kind = _times(rng, (0.5, 1)), rng.random()
    if kind < 0.4:
        kernel = _fractional(rng, (-0.4, -0.3, -0.2, 0.1, 0.3))
        noise = _noise(rng) if kernel[1].hurst > 0 else pick(rng, [_QUIET, _poisson(rng, (0.2, 1), (0.1,))])
        keys = {"reaction": pick(rng, ["-y", "1-2*y", "-0.5*y"]), "drift": pick(rng, [0.0, 0.0, 0.5])}
        return _problem("fourier", kernel, noise, times, **keys)
    if kind < 0.65:
        reaction = pick(rng, ["sin(y)", "-tanh(y)", "cos(y)"])
        return _problem("product", _fractional(rng, (-0.1, 0.1, 0.3)), _poisson(rng, (1, 2)), times, reaction=reaction)
    kernel = _fractional(rng, (-0.2, 0.1, 0.2, 0.3, 0.8), pick(rng, [0, 1]))
    noise = pick(rng, [_poisson(rng), _gamma(rng, (1, 2))])
    return _problem("recursion", kernel, noise, times, sigma=pick(rng, _SIGMAS[:3]))


def custom(rng: Generator) -> Problem:
    """Typed kernels that are narrow or wide, on short and long horizons."""
    if rng.random() < 0.35:
        kernel, noise = _bump(rng, widths=(0.3, 1)), _poisson(rng, (1, 2))
        return _problem("recursion", kernel, noise, _times(rng), _line(rng), sigma=pick(rng, _SIGMAS))
    speed = pick(rng, [0.2, 1, 5])
    cone = f"cs.CustomKernel('exp(-lag)*(r<{speed}*lag)')", kernels.Cone(1, speed, 1.0)
    kernel, noise = pick(rng, [_bump(rng), _bump(rng), _bump(rng), cone]), _noise(rng)
    keys = {"free_term": pick(rng, [0, 1.0]), "drift": pick(rng, [0.0, 0.0, 0.5]), "centered": _centred(rng, noise)}
    return _problem("fourier", kernel, noise, _times(rng, (0.2, 1, 5, 20, 80)), _line(rng), **keys)


def plane(rng: Generator) -> Problem:
    """Constant σ in two dimensions."""
    wave = "cs.WaveKernel(2)", kernels.PlaneWave(2, 1.0)
    kernel = pick(rng, [_heat(rng, 2), _rod(rng, dim=2), wave, _ambit(rng, 2), _bump(rng, 2, (0.3, 1))])
    noise, places = _noise(rng, (0.2, 0.4, 0.5)), pick(rng, [(0.5,), (0.1, 0.5)])
    return _problem("fourier", kernel, noise, _times(rng, (0.5, 1))[-2:], places, free_term=pick(rng, [0, 1.0]))


def stationary(rng: Generator) -> Problem:
    """Constant σ from the infinite past."""
    damped = _fractional(rng, (0.2, 0.5, 1), pick(rng, [0.5, 2]))
    kernel = pick(rng, [_heat(rng, 1, (0.5, 2)), _rod(rng, walls=["dirichlet"]), _ambit(rng), _bump(rng), damped])
    noise, places = _noise(rng), _interval(rng) if kernel[1].dim else (0.0,)
    keys = {"stationary": True, "free_term": pick(rng, [0, 1.0]), "centered": _centred(rng, noise)}
    return _problem("fourier", kernel, noise, _times(rng, (1,)), places, **keys)


def jumps(rng: Generator) -> Problem:
    """A varying σ with few jumps, on cones, the line and intervals."""
    kernel, times = pick(rng, [_wave(rng), _ambit(rng), _heat(rng), _rod(rng)]), _times(rng, (0.5, 1))
    noise = pick(rng, [_poisson(rng, (1, 2)), _gamma(rng, (0.5,))])
    keys = {"sigma": pick(rng, _SIGMAS), "free_term": pick(rng, [1.0, 0.5, "cos(x)", "1+t"])}
    return _problem("recursion", kernel, noise, times, _interval(rng), **keys)


def sde(rng: Generator) -> Problem:
    """H = ½ with a varying σ, reactions, drifts, white noise and small jumps up to α = 1.5."""
    noise = _noise(rng, (0.4, 0.8, 1.2, 1.5))
    keys = {"sigma": pick(rng, _SIGMAS), "reaction": pick(rng, [None, WELL, "-y", "sin(y)"])}
    keys |= {"drift": pick(rng, [0.0, 0.0, -0.5]), "centered": _centred(rng, noise)}
    keys |= {"gaussian": pick(rng, [0.0, 0.0, 0.0, 0.2]), "free_term": pick(rng, [1.0, 0.5, -0.5])}
    return _problem("sde", _fractional(rng, [0.5]), noise, _times(rng, (1, 2)), **keys)


def heat(rng: Generator) -> Problem:
    """The heat equation with a varying σ, infinitely many jumps, and drifts."""
    noise = pick(rng, [_gamma(rng, (1, 2)), _tempered(rng, (0.2, 0.4, 0.5)), _tempered(rng, (0.4, 0.7))])
    keys = {"sigma": pick(rng, _SIGMAS), "drift": pick(rng, [0.0, 0.0, -0.5]), "centered": _centred(rng, noise)}
    if rng.random() < 0.3:
        return _problem("spectral", _heat(rng), noise, _times(rng, (0.5, 1)), _line(rng), **keys)
    keys |= {"initial": pick(rng, [None, 1, "sin(pi*x)", "1+cos(2*pi*x)"])}
    return _problem("spectral", _rod(rng), noise, _times(rng, (0.5, 1)), _interval(rng), **keys)


def wells(rng: Generator) -> Problem:
    """The Allen–Cahn equation, whose law has two peaks."""
    keys = {"reaction": WELL, "initial": pick(rng, [-0.5, -0.5, -1, 0.2, "cos(2*pi*x)"])}
    if rng.random() < 0.2:
        keys |= {"sigma": 0.5, "gaussian": pick(rng, [0.1, 0.4])}
        return _problem("spectral", _rod(rng, (0.5, 1)), _QUIET, _times(rng, (1, 2)), _interval(rng), **keys)
    kernel = _rod(rng, walls=("neumann", "neumann", "periodic", "dirichlet"))
    keys |= {"sigma": pick(rng, [0.25, 0.5, 0.5, "0.5*sqrt(1+y^2)", "1/(1+y^2)"])}
    return _problem("spectral", kernel, _noise(rng, (0.4, 0.5)), _times(rng, (1, 2, 3)), _interval(rng), **keys)


def smooth(rng: Generator) -> Problem:
    """Correlated noise with a constant σ in d = 1 and 2, with drifts, a Gaussian part and linear reactions."""
    dim, noise = pick(rng, [1, 1, 2]), _noise(rng, (0.4, 0.7, 1.2))
    kernel = pick(rng, [_heat(rng, dim), _rod(rng, dim=dim), _rod(rng, dim=dim)])
    kernel = _smoothed(rng, kernel, (0.5 * dim, 1.5, 2, 3), (0.03, 0.1, 0.3))
    keys = {"drift": pick(rng, [0.0, 0.0, -0.5]), "centered": _centred(rng, noise)}
    keys |= {"gaussian": pick(rng, [0.0, 0.0, 0.2])}
    if dim == 1 and kernel[1].volume and rng.random() < 0.5:  # a reaction's constant would not be smoothed
        keys |= {"initial": pick(rng, [0, "sin(pi*x)", "x<0.5"]), "reaction": pick(rng, [None, "-y"])}
    return _problem("fourier", kernel, noise, _times(rng, (0.5, 1))[-2:], _interval(rng), **keys)


def multiplied(rng: Generator) -> Problem:
    """Correlated noise with any σ and few jumps, or with a linear σ, small jumps, drifts and a Gaussian part."""
    times, places, lengths = _times(rng, (0.5, 1))[-2:], _interval(rng), (0.1, 0.2)
    if rng.random() < 0.4:
        kernel, sigma = _smoothed(rng, _rod(rng, (0.02, 0.1, 0.5)), (2, 3), lengths), pick(rng, _SIGMAS)
        return _problem("profiles", kernel, _poisson(rng), times, places, sigma=sigma)
    rods = _rod(rng), _rod(rng), _rod(rng, walls=["periodic"], dim=2)
    kernel, noise = pick(rng, [_heat(rng, dampings=[0]), *rods]), _noise(rng, (0.4, 0.7, 1.2))
    keys = {"drift": pick(rng, [0.0, -0.5]), "centered": _centred(rng, noise)}
    if "dirichlet" in kernel[0]:
        keys = {"centered": bool(noise[1].moment(1))}
    keys |= {"sigma": pick(rng, ["y", "0.5*y"]), "gaussian": pick(rng, [0.0, 0.0, 0.2])}
    kernel = _smoothed(rng, kernel, (kernel[1].dim + 0.5, 3), lengths)
    return _problem("moments", kernel, noise, times, places, **keys)


_UNCORRELATED = additive, walls, modulated, white, rough, custom, plane, stationary, jumps, sde, heat, wells
FAMILIES: dict[str, Callable[[Generator], Problem]] = {
    family.__name__: family for family in (*_UNCORRELATED, smooth, multiplied)
}
