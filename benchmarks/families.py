"""Every command on every family of equation, against the plain heat equation with the same atoms.

`python -m benchmarks.families` prints all ratios, the worst family first. The calls are drawn from `--seed`, each with
numbers of its own, so that none finds another's work in a cache. A time is processor time, without compiling.

The plain equation has the heat kernel on the line, tempered stable noise and σ = tanh. A call and its plain twin have
the same expected jumps per path, paths, levels and points. A lattice's nodes and a grid's cells come on top of these.
An estimate chooses its own paths, so its twin is the plain estimate that draws as many paths and atoms in all.
"""

import argparse
import contextlib
import itertools
import logging
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event
from numpy.random import Generator
from scipy import optimize, stats

import convstudy as cs
from benchmarks.limits import cases
from benchmarks.requests import families as requests
from benchmarks.timing import Row, against
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import expand
from convstudy.config.studies import simulation_arguments
from convstudy.run.problem import Problem
from convstudy.storage.text_files import to_yaml
from convstudy.study.description import describe

TARGET = 10
_CAP = 2.0
_NAMES = {"cs": cs, "np": np, "stats": stats, "inf": math.inf, "replace": replace, "Problem": Problem} | {
    name: getattr(cs, name) for name in cs.__all__
}
_ROD = "HeatKernel(1, {a}, boundary='{walls}')"


@dataclass(frozen=True)
class Family:
    """Python text, in which {a} and {b} are random numbers near 1, and {many} is in proportion to the atoms.

    `keys` are more arguments of the equation, `solving` those of every command, and `measuring` those of a study.
    """

    kernel: str = "HeatKernel(1, {a})"
    noise: str = "TemperedStable(0.5, 0.4, {b})"
    keys: str = ""
    solving: str = ""
    measuring: str = ""
    p: float | None = None  # of a study; otherwise 1, or 2 where the noise needs it
    whole: str = ""  # an equation in place of the kernel and the keys

    def equation(self, rng: Generator, atoms: float) -> tuple[str, str]:
        """A random equation and its `solving`."""
        a, b = rng.uniform(0.8, 1.25, 2).round(4)
        walls = requests.pick(rng, ["dirichlet", "neumann", "periodic"])
        text = _call("Equation", self.kernel, self.noise, self.keys)
        if self.whole:  # its own noise may have too few jumps
            text = f"replace({self.whole}, noise={self.noise})"
        return tuple(each.format(a=a, b=b, many=atoms / 10, walls=walls) for each in (text, self.solving))

    @property
    def has_keys(self) -> bool:
        """Whether the command line can say it."""
        return "lambda" not in repr(self)


FAMILIES = {
    "heat, d = 2": Family("HeatKernel(2, {a})"),
    "heat, d = 3": Family("HeatKernel(3, {a})"),
    "heat, interval": Family(_ROD),
    "heat, square": Family("HeatKernel(2, {a}, boundary='{walls}')"),
    "wave": Family("WaveKernel(1, {a})"),
    "wave, d = 2": Family("WaveKernel(2, {a})"),
    "wave, interval": Family("WaveKernel(1, {a}, boundary='{walls}')"),
    "Cauchy": Family("CauchyKernel(1, {a})"),
    "fractional heat": Family("FractionalHeatKernel(1, order=1.5 * {a})"),
    "fractional heat, d = 2": Family("FractionalHeatKernel(2, order=1.5 * {a})"),
    "fractional": Family("FractionalKernel(0.3 * {a})"),
    "ambit": Family("AmbitKernel(1, {a})"),
    "ambit, d = 2": Family("AmbitKernel(2, {a})"),
    "typed heat": Family("CustomKernel('exp(-r^2/(4*{a}*lag))/sqrt(4*pi*{a}*lag)')"),
    "typed cone": Family("CustomKernel('exp(-lag)*(r<{a}*lag)')"),
    "typed bump, d = 2": Family("CustomKernel('exp(-{a}*lag-r^2)', 2)"),
    "typed, not isotropic": Family("CustomKernel('exp(-{a}*lag-r^2)*(2+sin(y))/3')"),
    "kernel function": Family("CustomKernel(lambda t, x, s, y: np.exp(-{a} * (t - s) - (x - y) ** 2))"),
    "gamma": Family(noise="Gamma({many}, {many} * {b})"),
    "variance gamma": Family(noise="VarianceGamma({many} / 2, {many} * {b}, {many})"),
    "inverse Gaussian": Family(noise="InverseGaussian(0.25, {b})"),
    "CGMY": Family(noise="CGMY(0.25, 0.4, {b}, 2)"),
    "NIG": Family(noise="NIG(0.05, {b})"),
    "stable": Family(noise="Stable(0.1, 0.7 * {b}, max_jump=10)"),
    "compound Poisson": Family(noise="CompoundPoisson(3 * {many}, size={b} / (3 * {many}))"),
    "typed noise": Family(noise="CustomNoise('0.5*exp(-{b}*z)/z^1.4')"),
    "LePage": Family(solving="scheme=LePage()"),
    "Bondesson": Family(solving="scheme=Bondesson()"),
    "thinning": Family(solving="scheme=Thinning()"),
    "Rosiński": Family(solving="scheme=Rosinski()"),
    "constant σ": Family(keys="sigma={a}"),
    "linear σ": Family(keys="sigma=Linear(0.5 * {a})"),
    "typed σ": Family(keys="sigma='sin({a}*y)+1'"),
    "σ function": Family(keys="sigma=lambda y: np.sin({a} * y) + 1"),
    "modulation": Family(keys="modulation='1+sin({a}*x)^2*t'"),
    "typed Y0": Family(keys="free_term='2+cos({a}*x)'"),
    "random Y0": Family(keys="free_field=GaussianField(length={a})"),
    "initial": Family(keys="initial='exp(-{a}*x^2)'"),
    "initial, d = 2": Family("HeatKernel(2, {a})", keys="initial='1/(1+x1^2+{b}*x2^2)'"),
    "initial, interval": Family(_ROD, keys="initial='x<0.5*{b}'"),
    "stationary": Family("HeatKernel(1, {a}, damping=2)", keys="stationary=True"),
    "drift": Family(keys="drift=0.5 * {a}"),
    "centred": Family(keys="centered=True"),
    "reaction": Family(keys="reaction='sin({a}*y)'"),
    "white noise": Family(keys="gaussian=0.1 * {a}"),
    "ordinary SDE": Family("FractionalKernel(0.5)", keys="reaction='sin({a}*y)'"),
    "rough white noise": Family("FractionalKernel(0.3 * {a})", keys="gaussian=0.1"),
    "correlation": Family(keys="correlation=GaussianCorrelation(0.1 * {a})"),
    "correlation, constant σ": Family(keys="sigma={a}, correlation=MaternCorrelation(0.1 * {b})"),
    "correlation, interval": Family(_ROD, keys="correlation=MaternCorrelation(0.1 * {b})"),
    "norm over space": Family(_ROD, measuring="measure='space'"),
    "p above 2": Family(p=2.5),
    "quantile": Family(measuring="measure='quantile'"),
    "weak error": Family(measuring="measure='weak', quantity='cos(y)'"),
    "finite differences": Family(_ROD, solving="method=FiniteDifference()"),
    "spectral": Family(_ROD, solving="method=Spectral()"),
    "finite elements": Family(_ROD, solving="method=FiniteElement()"),
    "elements, correlation": Family(_ROD, keys="correlation=MaternCorrelation()", solving="method=FiniteElement()"),
}


def mixtures(seed: int, count: int) -> dict[str, Family]:
    """Equations that combine the families, as the audits of the requests and of the limits draw them."""
    rng, found = np.random.default_rng([seed, 1]), {}
    for name in rng.permutation(list(requests.FAMILIES))[:count]:
        found[f"mixed: {name}"] = Family(whole=requests.FAMILIES[name](rng).equation)
    for index in range(count):
        words = [word for word in cases.draw(seed, index, True) if not word.startswith(("levels", "observe", "scheme"))]
        with contextlib.suppress(cs.InputError):
            equation = simulation_arguments(expand(parse_arguments(words)).jobs[0])["equation"]
            found[f"mixed: limits {index}"] = Family(whole=repr(equation))
    return found


@dataclass(frozen=True)
class Size:
    atoms: float
    paths: int
    times: int
    places: int
    steps: int  # per unit of time, of a lattice; and a grid's cells
    tolerance: float


SIZES = {
    "tiny": Size(20, 20, 1, 1, 8, 0.2),
    "small": Size(100, 200, 1, 1, 16, 0.06),
    "large": Size(2000, 50, 1, 1, 64, 0.02),
    "wide": Size(100, 500, 2, 5, 16, 0.06),
}
SHARES = {
    "run": {"small": 1, "large": 1, "wide": 0.3},
    "plan": {"small": 1, "wide": 1},
    "simulate": {"small": 0.4, "large": 0.3, "wide": 0.3},
    "estimate": {"small": 0.6, "large": 0.2, "wide": 0.2},
    "sweep": {"small": 0.15},
    "report": {"small": 0.06},
}
"""The share of the families that each size of a command takes. They take turns, so its shares can cover them all."""


@dataclass(frozen=True)
class Case:
    """A command, and the text of its `study`. A `simulation` and an `estimate` are the arguments of those functions."""

    family: str
    command: str
    size: str
    by_words: bool
    study: str
    simulation: str
    estimate: str

    @property
    def column(self) -> str:
        return f"{self.command}, {self.size}{', command line' if self.by_words else ''}"

    @property
    def call(self) -> str:
        return {
            "run": f"{self.study}.run(workers=1)",
            "plan": f"repr({self.study}.plan())",
            "simulate": f"simulate({self.simulation}, workers=1)",
            "estimate": f"estimate({self.estimate}, workers=1)",
            "sweep": f"sweep({self.study}, dict(seed=[1, 2]), workers=1)",
            "report": "report(folder / 'study', folder / 'report')",
        }[self.command]


def _call(name: str, *arguments: str) -> str:
    return f"{name}({', '.join(filter(None, arguments))})"


def _keywords(**keys: object) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in keys.items() if value is not None)


def _evaluate(text: str, **names: object) -> Any:
    return eval(text, _NAMES | names)


def _level(problem: Problem, size: Size) -> dict[str, float]:
    """The level with `size.atoms` expected jumps, counting those that a series draws and discards."""
    approximation, horizon = problem.approximation, problem.equation.horizon
    usual = {"radius": 2.0, "past": 2.0, "mesh": None if problem.grid_method else horizon / size.steps}
    fixed = {key: value for key, value in usual.items() if value and key in approximation.keys}
    key = "eps" if "eps" in approximation.keys else "n"

    def excess(exponent: float) -> float:
        level = cs.Level(**fixed, **{key: 10**exponent})
        return approximation.atoms(level) + approximation.discarded(level) - size.atoms

    exponent = optimize.brentq(excess, *((-14, 1) if key == "eps" else (-2, 7)), xtol=1e-3)
    return {key: float(f"{10**exponent:.3g}")} | fixed


def draw(name: str, family: Family, command: str, size_name: str, by_words: bool, seed: Sequence[int]) -> Case:
    """The wide `plan` is given no levels, and so also chooses them."""
    rng, size = np.random.default_rng(seed), SIZES[size_name]
    equation, solving = family.equation(rng, SIZES["small"].atoms if command == "estimate" else size.atoms)
    problem = _evaluate(_call("Problem", equation, solving))
    level, horizon = _level(problem, size), problem.equation.horizon

    def shared(times: int, places: int) -> str:
        line = [[0.5 + (k - places // 2) / 32] + [0.5] * (problem.equation.dim - 1) for k in range(places)]
        observed = {"observe_t": f"linspace({horizon / times},{horizon},{times})" if times > 1 else None}
        observed["observe_x"] = (
            line if problem.equation.dim and (places > 1 or "space" not in family.measuring) else None
        )
        return ", ".join(filter(None, [equation, solving, _keywords(**observed, seed=int(rng.integers(10**6)))]))

    key, finest = next(iter(level.items()))
    levels, reference = level | {key: [finest * (2 if key == "eps" else 0.5) ** k for k in (4, 3, 2, 1)]}, level
    if problem.grid_method:
        levels, reference = level | {"cells": [max(size.steps, 16) >> k for k in (3, 2, 1, 0)]}, {}
        level = level | {"cells": size.steps}
    given = f"levels=Levels({_keywords(**levels)}), reference=Level({_keywords(**reference)})"
    if (command, size_name) == ("plan", "wide"):
        given = ""
    points, p = shared(size.times, size.places), family.p or (1 if problem.equation.noise.index < 1 else 2)
    study = _call("Study", points, given, family.measuring, _keywords(p=p, samples=size.paths))
    simulation = f"{shared(size.times**2, size.places**2)}, level=Level({_keywords(**level)}), samples={size.paths}"
    estimate = f"{points}, quantity='cos(y)', tolerance={size.tolerance}"
    return Case(name, command, size_name, by_words, study, simulation, estimate)


class _Capped(BaseException):
    """A call has used up its time."""


class _Stopwatch(event.Listener):
    """Processor time that stands still while numba compiles or loads code, and raises `_Capped` after `cap` seconds."""

    def __init__(self, cap: float) -> None:
        self.cap, self.seconds, self._depth, self._since = cap, 0.0, 1, 0.0

    def on_start(self, event: object = None) -> None:
        self._depth += 1
        if self._depth == 1:
            signal.setitimer(signal.ITIMER_PROF, 0)
            self.seconds += time.process_time() - self._since

    def on_end(self, event: object = None) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._since = time.process_time()
            signal.setitimer(signal.ITIMER_PROF, max(self.cap - self.seconds, 1e-3), 0.1)

    def time(self, work: Callable[[], Any]) -> Any:
        """The work's result, or None if it was stopped."""

        def stop(*_: object) -> None:
            raise _Capped

        signal.signal(signal.SIGPROF, stop)
        with event.install_listener("numba:compiler_lock", self), contextlib.suppress(_Capped):
            self.on_end()
            try:
                return work()
            finally:
                self.on_start()
        return None


@dataclass(frozen=True)
class Timing:
    """`drawn` counts an estimate's paths and their atoms."""

    seconds: float
    capped: bool = False
    drawn: float = 0.0


def _words(case: Case, folder: Path) -> list[str]:
    """The case as a command line. The study's keys go into a config file, from which each command takes its own."""
    if case.command == "report":
        return ["report", str(folder / "study")]
    config = describe(_evaluate(case.study))
    words = {"sweep": ["run", "-m", "seed=1,2"]}.get(case.command, [case.command])
    if case.command == "simulate":
        config["levels"] = _evaluate(f"(lambda *_, level, **__: level)({case.simulation})").given_keys()
    if case.command == "estimate":
        words += ["quantity=cos(y)", f"tolerance={SIZES[case.size].tolerance}"]
    (folder / "keys.yaml").write_text(to_yaml(config))
    return [*words, "--config", str(folder / "keys.yaml"), "workers=1", f"out={folder / 'out'}"]


def _drawn(found: cs.Estimate) -> float:
    levels = found.levels.drop_duplicates("level")
    return float((levels.paths * (1 + levels.atoms)).sum())


def measure(case: Case, cap: float) -> Timing:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if case.command == "report":
            _evaluate(case.study).run(workers=1, out=folder / "study", report=False)
        if case.by_words:
            return _measure_command(_words(case, folder), folder, cap)
        stopwatch = _Stopwatch(cap)
        result = stopwatch.time(partial(_evaluate, case.call, folder=folder))
    return Timing(stopwatch.seconds, result is None, _drawn(result) if isinstance(result, cs.Estimate) else 0.0)


def _measure_command(words: list[str], folder: Path, cap: float) -> Timing:
    """It includes starting Python, drawing the report, and any compiling that the calls from Python have not done."""
    before, command = os.times(), [sys.executable, "-m", "convstudy", *words]
    try:
        done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=2 * cap)
    except subprocess.TimeoutExpired:
        return Timing(cap, True)
    if done.returncode:
        raise (cs.InputError if done.returncode == 2 else RuntimeError)(done.stderr.strip().splitlines()[-1])
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return Timing(seconds, False, _drawn(cs.load(folder / "out")) if words[0] == "estimate" else 0.0)


@dataclass(frozen=True)
class Outcome:
    """A capped case is a miss, and its ratio is a lower bound unless it is an estimate. A refused one has no time."""

    case: Case
    timing: Timing
    plain: float
    error: str = ""

    @property
    def ratio(self) -> float:
        return self.timing.seconds / self.plain

    def __str__(self) -> str:
        if self.error:
            return "**crashed**" if self.ratio else "refused"
        text = f"{'>' if self.timing.capped else ''}{float(f'{self.ratio:.2g}'):g}"
        return f"**{text}**" if self.ratio > TARGET else text


class Bench:
    """Measures in a process of its own. A capped path would run on in its thread, so that process is then replaced."""

    def __init__(self) -> None:
        self._pool = multiprocessing.Pool(1)
        self._plain: dict[str, list[Timing]] = {}

    def close(self) -> None:
        self._pool.terminate()

    def _measure(self, case: Case, cap: float) -> Timing:
        timing = self._pool.apply(measure, (case, cap))
        if timing.capped:
            self.close()
            self._pool = multiprocessing.Pool(1)
        return timing

    def _plain_timings(self, case: Case) -> list[Timing]:
        """The median of three. From Python, an estimate is instead timed at three tolerances."""

        def timing(index: int, shrinking: float = 1.0) -> Timing:
            plain = draw("plain", Family(), case.command, case.size, case.by_words, [index, *case.column.encode()])
            return self._measure(replace(plain, estimate=f"{plain.estimate} / {shrinking}"), 600)

        if case.by_words or case.size == "tiny":
            return [timing(0)]
        if case.command == "estimate":
            return sorted(map(timing, range(3), (0.5, 1, 3)), key=lambda each: each.drawn)
        return sorted(map(timing, range(3)), key=lambda each: each.seconds)[1:2]

    def plain_seconds(self, case: Case, drawn: float = 0.0) -> float:
        """Between the plain estimates the time is interpolated, and beyond them it grows as what is drawn."""
        if case.column not in self._plain:
            self._plain[case.column] = self._plain_timings(case)
        timings = self._plain[case.column]
        seconds = float(np.interp(drawn, [each.drawn for each in timings], [each.seconds for each in timings]))
        return seconds * max(1.0, drawn / timings[-1].drawn) if len(timings) > 1 else seconds

    def examine(self, case: Case, cap: float) -> Outcome:
        """The case may take `cap` seconds, or a little more than the target allows if that is longer."""
        if case.command == "estimate":  # it may need far more atoms than the plain one, which is no miss
            cap *= 4
        cap = max(cap, 1.2 * TARGET * self.plain_seconds(case))
        try:
            timing = self._measure(case, cap)
        except Exception as error:  # a crash is a miss, and must not cost the rest of the table
            seconds = 0.0 if isinstance(error, cs.InputError) else math.inf
            return Outcome(case, Timing(seconds), self.plain_seconds(case), repr(error))
        return Outcome(case, timing, self.plain_seconds(case, timing.drawn))


def cases_of(seed: int, only: Sequence[str] = (), few: int = 2) -> list[Case]:
    """The calls from Python, and a `few` for each command line. Their labels have some of each entry of `only`."""
    rng, families, wanted = np.random.default_rng(seed), FAMILIES | mixtures(seed, 2 * few), []
    for command, shares in SHARES.items():
        is_study = command not in ("simulate", "estimate")
        names = rng.permutation(
            [name for name, family in families.items() if is_study or not family.measuring]
        ).tolist()
        turns = itertools.cycle(names)
        for size, share in shares.items():
            wanted += [(name, command, size, False) for name in itertools.islice(turns, math.ceil(share * len(names)))]
        wanted += [(name, command, "small", True) for name in names[::-1] if families[name].has_keys][:few]
    found = []
    for index, (name, command, size, by_words) in enumerate(wanted):
        label = f"{name}; {command} {size}; {'words' if by_words else 'python'}"
        if all(any(word in label for word in words.split("|")) for words in only):
            with contextlib.suppress(cs.InputError):  # a mixture may be inadmissible
                found.append(draw(name, families[name], command, size, by_words, [seed, index]))
    return found


def outcomes(drawn: Sequence[Case], cap: float) -> Iterator[Outcome]:
    for command in {case.command for case in drawn} - {"report"}:  # loads the libraries, which a fork inherits
        measure(draw("plain", Family(), command, "tiny", False, [0]), 600)
    with contextlib.closing(Bench()) as bench:
        for case in drawn:
            yield bench.examine(case, cap)


def drawn_apart(seed: int, only: Sequence[str] = ()) -> list[Case]:
    """Finding the cases' levels would fill this process's caches."""
    with multiprocessing.Pool(1) as pool:
        return pool.apply(cases_of, (seed, only))


def _summary(found: Sequence[Outcome]) -> Iterator[Row]:
    for column in dict.fromkeys(each.case.column for each in found):
        own = sorted((each for each in found if each.case.column == column), key=lambda each: -each.ratio)
        misses = [f"{each.case.family} {each}".replace("*", "") for each in own if each.ratio > TARGET]
        worst, median = own[0], np.median([each.ratio for each in own if not each.error] or [math.nan])
        detail = f"{worst.case.family}: {against(worst.timing.seconds, worst.plain)}. Median {median:.2g}"
        detail += f". Above the target: {'; '.join(misses)}" if misses else ""
        yield Row(f"The worst of {len(own)} families over plain heat: {column}", worst.ratio, detail, at_most=TARGET)


def families(quick: bool) -> Iterator[Row]:
    """A row for each command and size, with its worst family."""
    if quick:
        drawn = [draw("wave", FAMILIES["wave"], command, "tiny", False, [0]) for command in ("run", "plan")]
    else:
        drawn = drawn_apart(0)
    return _summary(list(outcomes(drawn, _CAP)))


def _table(found: Sequence[Outcome]) -> str:
    from_python = [each for each in found if not each.case.by_words]
    columns = list(dict.fromkeys(each.case.column for each in from_python))
    cells = {(each.case.family, each.case.column): str(each) for each in from_python}
    least = (min(each.plain for each in from_python if each.case.column == column) for column in columns)
    rows = [
        ["Family", *columns],
        ["---"] * (1 + len(columns)),
        ["(plain, ms)", *(f"{1e3 * each:.0f}" for each in least)],
    ]
    for name in dict.fromkeys(each.case.family for each in sorted(from_python, key=lambda each: -each.ratio)):
        rows.append([name, *(cells.get((name, column), "") for column in columns)])
    lines = [f"| {' | '.join(row)} |" for row in rows] + [""]
    lines += [f"- {each.case.column}, {each.case.family}: {each}" for each in found if each.case.by_words]
    lines += [f"- {each.case.column}, {each.case.family}: {each.error:.100}" for each in found if each.error]
    return "\n".join([*lines, f"\n{sum(each.ratio > TARGET for each in found)} of {len(found)} are above {TARGET}."])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.families", description=__doc__)
    parser.add_argument("only", nargs="*", help="parts of 'FAMILY; COMMAND SIZE; python' or '…; words', with | for or")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cap", type=float, default=_CAP, help="the seconds after which a case that misses is stopped")
    parser.add_argument("--calls", action="store_true", help="print each call with its ratio as it ends")
    options, found = parser.parse_args(), []
    logging.getLogger("convstudy").setLevel(logging.ERROR)
    for outcome in outcomes(drawn_apart(options.seed, options.only), options.cap):
        found.append(outcome)
        if options.calls:
            case = outcome.case
            print(f"{case.family}; {case.column}; {outcome}; {outcome.timing.seconds:.3f} s; {case.call}", flush=True)
    print(_table(found))


if __name__ == "__main__":
    main()
