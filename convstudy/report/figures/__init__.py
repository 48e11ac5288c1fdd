"""The figures. Each is a function that returns a `Chart`, which can be drawn on given axes or saved."""

import contextlib
import os
import sys

# Jupyter hands its MPLBACKEND to every command, and matplotlib fails to load where that back end is not installed.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
