"""Keeping Ctrl-C alive during a long call of compiled code."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

# Fewer pairs than this take a fraction of a second, which is no reason to start a thread.
_MANY_PAIRS = 1e8


def call_interruptibly(pairs: float, function: Callable[..., object], *arguments: Any) -> None:
    """Call a compiled function that visits at most so many pairs.

    Python handles signals only in the main thread, and not while compiled code runs there, so a long call gets a thread
    of its own. An interrupted call cannot be stopped: it runs on until it is done or the process ends.
    """
    if pairs < _MANY_PAIRS or threading.current_thread() is not threading.main_thread():
        function(*arguments)
        return
    outcome: Future[object] = Future()

    def work() -> None:
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()  # an executor's thread would hold up the exit
    while not outcome.done():
        wait([outcome], timeout=0.2)  # an endless wait cannot be interrupted on every system
    outcome.result()
