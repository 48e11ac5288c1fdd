import os
import subprocess
import sys
import types

import pytest

from convstudy.storage.fingerprint import fingerprint

# Each defines f, and depends on the number put for NUMBER.
SOURCES = [
    "f = lambda y: NUMBER * y",
    "a = NUMBER\nf = lambda y: a * y",
    "f = (lambda a: lambda y: a * y)(NUMBER)",
    "f = lambda y, a=NUMBER: a * y",
    "f = lambda y, *, a=NUMBER: a * y",
    "a = NUMBER\nf = lambda y: sum(a * k for k in y)",
    "a = NUMBER\ndef g(y): return a if y in {'u', 'v', 'w'} else f(y)\ndef f(y): return g(y)",
    "import numpy as np\na = np.ones(5000)\na[2500] = NUMBER\nf = lambda y: a @ y",
    "import functools, operator\nf = functools.partial(operator.mul, NUMBER)",
    "import functools\na = NUMBER\nf = functools.cache(lambda y: a * y)",
    "import numpy as np\nf = np.vectorize(lambda y: NUMBER * y)",
    "import numpy as np\nf = np.frompyfunc(lambda y: NUMBER * y, 1, 1)",
    "import numpy as np\nf = np.poly1d([NUMBER, 1])",
    "import numba\na = NUMBER\nf = numba.njit(lambda y: a * y)",
    "import scipy.stats\nf = scipy.stats.norm(scale=NUMBER).cdf",
    "import scipy.interpolate\nf = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, NUMBER])",
    "import types\nm = types.ModuleType('settings')\nm.a = NUMBER\nf = lambda y: m.a * y",
    "a = {'scale': [NUMBER], 'tags': {'u', 'v', 'w'}}\nf = lambda y: a['scale'][0] * y",
    "class F:\n def __init__(s, a): s.a = a\n def __call__(s, y): return s.a * y\nf = F(NUMBER)",
    "class F:\n a = NUMBER\n def g(s, y): return s.a * y\nf = F().g",
    "class F:\n def __init__(s): s.a = 1\n def __call__(s, y): return NUMBER * y\nf = F()",
    "class P:\n def __init__(s): s.a = NUMBER\nf = lambda y: P().a * y",
    "import dataclasses\n@dataclasses.dataclass\nclass P:\n a: float = NUMBER\nf = lambda y: P().a * y",
    "import dataclasses\n@dataclasses.dataclass(frozen=True)\nclass F:\n a: float\nf = F(NUMBER)",
]


def define(source, number=2.0):
    namespace = {"__name__": "__main__"}
    exec(source.replace("NUMBER", repr(number)), namespace)
    return namespace["f"]


@pytest.mark.parametrize("source", SOURCES)
def test_changes_with_the_number_and_only_then(source):
    assert fingerprint(define(source)) == fingerprint(define(f"# moved\n\nunused = 1\n{source}"))
    assert fingerprint(define(source)) != fingerprint(define(source, 2.0000000000000004))


@pytest.mark.slow
def test_is_the_same_in_another_process():
    code = "from test_fingerprint import *; print(*[fingerprint(define(source)) for source in SOURCES])"
    environment = os.environ | {"PYTHONHASHSEED": "12345", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert printed.stdout.split() == [fingerprint(define(source)) for source in SOURCES]


@pytest.mark.parametrize("source", [source for source in SOURCES if "lambda y: " in source and "@" not in source])
def test_calling_does_not_change_it(source):
    function = define(source)
    before = fingerprint(function)
    function([1.0] if "sum" in source else 1.0)
    assert fingerprint(function) == before


def test_library_functions_and_operations_differ():
    bodies = ["np.sin", "np.cos", "math.sin", "np.sinc", "np.i0", "lambda y: np.sin(y)", "lambda y: np.cos(y)"]
    bodies += ["lambda y: y + 1", "lambda y: y - 1"]
    assert len({fingerprint(define(f"import math, numpy as np\nf = {body}")) for body in bodies}) == len(bodies)


def test_what_cannot_be_pickled_is_no_obstacle():
    first, second = (types.SimpleNamespace(stream=sys.__stdout__, scale=scale) for scale in (1, 2))
    assert fingerprint(first) != fingerprint(second)
