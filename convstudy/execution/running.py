"""Running a study's paths: find what is stored, compute the rest on a back end, and store it as it comes."""

import contextlib
import functools
import importlib.util
import os
import shlex
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from convstudy.execution.local import compute_locally
from convstudy.execution.room import Room
from convstudy.execution.worker import Simulator, WorkerError, default_workers, usable_cores
from convstudy.refusal import InputError, choice, integer
from convstudy.storage.batches import Batch, Gathering, gaps, split
from convstudy.storage.files import WriteError, from_json, to_json
from convstudy.storage.identity import SAMPLER_VERSION, Config
from convstudy.storage.manifest import STUDY, versions
from convstudy.storage.recheck import Recheck
from convstudy.storage.store import Store, Stored, check_resumable, missing_paths, open_store, recheck_of

if TYPE_CHECKING:
    from convstudy.execution.cluster import Scheduler

_ENDLESS = Room()
_Backend = Callable[[Simulator, Sequence[range]], Generator[Batch, None, None]]


def run_paths(
    simulator: Simulator, config: Config, record: Callable[[], Any], samples: int, pilot: int = 0, **options: Any
) -> Stored:
    """Return the paths of `compute_paths`, gathered in memory."""
    gathering = Gathering(samples, pilot)
    values, timings = compute_paths(simulator, config, record, samples, gathering.add, pilot, **options)
    paths, pilot_paths = gathering.paths()
    assert paths is not None
    return Stored({**config, "samples": samples}, values, paths, pilot_paths, timings)


def compute_paths(
    simulator: Simulator,
    config: Config,
    record: Callable[[], Any],
    samples: int,
    take: Callable[[Batch], object],
    pilot: int = 0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    backend: str = "local",
    scheduler: "Scheduler | None" = None,
    progress: bool = False,
    room: Room = _ENDLESS,
    kind: str = STUDY,
    begun: Callable[[], object] = lambda: None,
) -> tuple[Any, dict[str, Any]]:
    """Hand the first `samples` paths and `pilot` pilot paths to `take`, computing only those that `out` lacks.

    Return the record and the timings. The values do not depend on the workers, the back end, or how often the run was
    stopped.
    A folder whose paths come out differently now is refused. `begun` is called once it is known as this run's.
    """
    started = time.perf_counter()
    compute, timings = _backend(workers, backend, scheduler, room)
    config = {**config, "samples": samples}
    recheck = Recheck(simulator.batch_size)

    def take_stored(batch: Batch) -> None:
        recheck.see(batch)
        take(batch)

    with contextlib.ExitStack() as stack:
        store = None
        if out is not None:
            check_resumable(Path(out), config, kind)
            store = stack.enter_context(open_store(out, config, samples, pilot, take=take_stored, kind=kind))
        stack.enter_context(_advice(out))
        if out is not None:
            # With none of the wanted paths, a folder may still hold later ones.
            compute_again(simulator, Path(out), recheck if recheck.paths else None)
        missing = missing_paths(store.held if store else [], samples, pilot)
        jobs = [job for gap in missing for job in split(gap, simulator.batch_size)]
        values = store.record if store else None
        if jobs or values is None:
            notes = simulator.prepare()  # first, since only the libraries already loaded can be limited
            stack.enter_context(threadpool_limits(1))
            if values is None:
                values = _completed(record(), notes)
        earlier = _take_over(store, timings)
        timings |= {"seconds": earlier, "computed": 0, "reused": samples + pilot - sum(map(len, jobs))}

        def clock() -> dict[str, Any]:
            return timings | {"seconds": round(earlier + time.perf_counter() - started, 3)}

        if store:
            store.begin(values, clock())
            stack.enter_context(_status(store, clock))
            begun()
            store.note_atoms(clock())
        if jobs:
            # Threads that each set warning filters for a moment can leave them changed.
            stack.enter_context(warnings.catch_warnings())
            advance = stack.enter_context(_progress_bar(progress, timings["reused"], samples + pilot))
            for batch in stack.enter_context(contextlib.closing(compute(simulator, jobs))):
                if store:
                    store.add(batch)
                take(batch)
                timings["computed"] += len(batch["path"])
                advance(len(batch["path"]))
    return values, clock()


def compute_again(simulator: Simulator, folder: Path, recheck: Recheck | None = None) -> None:
    """Compute a few of the folder's paths on this machine, and refuse it if they differ. Nothing is written."""
    recheck = recheck or recheck_of(folder, simulator.batch_size)
    if recheck.paths:
        simulator.prepare()
        with threadpool_limits(1), warnings.catch_warnings():
            (again,) = compute_locally(simulator, [recheck.paths], workers=1, processes=0)
        recheck.compare(again, folder)


class Rounds:
    """A run that learns from its batches which further ones it needs. Use it as a context manager."""

    def __init__(
        self,
        config: Config,
        kind: str,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        backend: str = "local",
        scheduler: "Scheduler | None" = None,
    ) -> None:
        self._started, self._earlier, self._stack = time.perf_counter(), 0.0, contextlib.ExitStack()
        self._config, self._kind, self._out, self._where = config, kind, out, (workers, backend, scheduler)
        self._store: Store | None = None
        self._is_checked = self._has_begun = False
        self._lasting: _Backend | None = None
        self._timings: dict[str, Any] = _backend(*self._where, _ENDLESS)[1] | {"computed": 0, "reused": 0}

    def __enter__(self) -> "Rounds":
        with contextlib.ExitStack() as stack:
            if self._out is not None:
                self._store = stack.enter_context(open_store(self._out, self._config, 0, 0, kind=self._kind))
            stack.enter_context(_advice(self._out))
            self._earlier = _take_over(self._store, self._timings)
            stack.enter_context(warnings.catch_warnings())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @property
    def timings(self) -> dict[str, Any]:
        notices = [*self._timings["notices"], *(self._store.notices if self._store else [])]
        seconds = round(self._earlier + time.perf_counter() - self._started, 3)
        return self._timings | {"seconds": seconds, "notices": list(dict.fromkeys(notices))}

    def keep(self, record: Any) -> None:
        """Store what is known so far."""
        if self._store:
            self._begin(self._store)
            self._store.begin(record, self.timings)

    def _begin(self, store: Store) -> None:
        """Mark the folder as this run's. Until then a refusal leaves it as it was."""
        if not self._has_begun:
            self._has_begun = True
            store.mark("running", self.timings)
            self._stack.enter_context(_status(store, lambda: self.timings))

    def _check(self, folder: Path, simulator: Simulator, wanted: Sequence[range]) -> None:
        """Compute one stored batch again, in the first round that has any. That round's are the cheapest."""
        if not self._is_checked:
            recheck = recheck_of(folder, simulator.batch_size, wanted)
            compute_again(simulator, folder, recheck)
            self._is_checked = bool(recheck.paths)

    def run(self, simulator: Simulator, wanted: Sequence[range], take: Callable[[Batch], object], room: Room) -> None:
        """Hand the wanted batches to `take` in any order, computing those that are not stored."""
        if self._store:
            self._check(self._store.folder, simulator, wanted)
            self._store.read(wanted, take)
            self._begin(self._store)
        missing = [gap for paths in wanted for gap in gaps(self._store.held if self._store else [], paths)]
        jobs = [job for gap in missing for job in split(gap, simulator.batch_size)]
        self._timings["reused"] += sum(map(len, wanted)) - len(jobs)
        if not jobs:
            return
        compute, timings = _backend(*self._where, room, self._stack)
        if timings["backend"] == "dask":
            compute = self._lasting = self._lasting or compute
        self._timings["notices"] += [*timings["notices"], *simulator.prepare()]
        with threadpool_limits(1), contextlib.closing(compute(simulator, jobs)) as batches:
            for batch in batches:
                if self._store:
                    self._store.add(batch)
                take(batch)
                self._timings["computed"] += 1


def check_backend(workers: int | None, backend: str, scheduler: "Scheduler | None", room: Room = _ENDLESS) -> None:
    """Refuse keys for workers and back end that cannot work, without starting anything."""
    _backend(workers, backend, scheduler, room)


def _backend(
    workers: int | None,
    backend: str,
    scheduler: "Scheduler | None",
    room: Room,
    stack: contextlib.ExitStack | None = None,
) -> tuple[_Backend, dict[str, Any]]:
    """Return the function that computes batches, and what the manifest says of it.

    With a `stack`, a cluster that it starts serves all calls until that closes.
    """
    backend = choice("backend", backend, ("local", "dask"))
    asked = default_workers() if workers is None else integer("workers", workers, at_least=1)
    cores = min(asked, usable_cores())
    notices = [f"workers={asked} was lowered to {cores}, the number of usable cores."] if cores < asked else []
    if scheduler is None and backend == "local":
        count = room.threads(cores)
        compute: _Backend = functools.partial(compute_locally, workers=count, processes=room.processes(count, count))
    else:
        if importlib.util.find_spec("distributed") is None:
            raise InputError(
                'backend=dask and scheduler need Dask. In a clone of convstudy, run: pip install ".[dask]"'
            )
        from convstudy.execution.cluster import KeptCluster, check_scheduler, compute_on_cluster

        count = room.processes(cores, 1)
        compute = functools.partial(
            compute_on_cluster, workers=count, scheduler=scheduler, kept=KeptCluster(stack) if stack else None
        )
        if scheduler is not None:
            check_scheduler(scheduler)
            return compute, {"backend": "dask", "workers": None, "notices": []}
        if not count:
            raise InputError(
                "limits.memory leaves no room for a Dask worker's process. Raise it, or use backend=local."
            )
    if count < cores:
        notices.append(f"Only {count} of {cores} workers fit in limits.memory. Raise it to use them all.")
    return compute, {"backend": backend, "workers": count, "notices": notices}


def _completed(record: dict[str, Any], notes: Sequence[str]) -> dict[str, Any]:
    """Return the record as it reads back from a store, so that a fresh run and a resumed one cannot differ."""
    all_notes = list(dict.fromkeys([*record.get("notes", []), *notes]))
    return from_json(to_json({**record, "notes": all_notes, "sampler_version": SAMPLER_VERSION}))


def _take_over(store: Store | None, timings: dict[str, Any]) -> float:
    """Add the versions and the store's notices to `timings`, and return the seconds that earlier runs took."""
    timings["versions"] = versions()
    if store is None or store.manifest is None:
        return 0.0
    timings["notices"] += store.notices
    before = store.manifest["versions"]
    changed = [f"{name} {before[name]}" for name, now in timings["versions"].items() if before.get(name, now) != now]
    if changed and store.held:
        timings["notices"].append(f"The stored paths come from {', '.join(changed)}; last digits may differ from now.")
    return float(store.manifest["timings"].get("seconds", 0.0))


@contextlib.contextmanager
def _status(store: Store, clock: Callable[[], dict[str, Any]]) -> Iterator[None]:
    """Note in the manifest how the run ends."""
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(OSError):  # on a full disk, the first error is the one to report
            store.mark("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", clock())
        raise
    store.mark("done", clock())


@contextlib.contextmanager
def _advice(out: str | os.PathLike[str] | None) -> Iterator[None]:
    """Add how to go on to the message of a run that is cut short."""
    advice = "Nothing was stored: give out=FOLDER for a run that can be resumed."
    if out is not None:
        advice = f"The finished batches are kept. To go on, run the same again with out={shlex.quote(os.fspath(out))}"
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(advice) from None
    except (WriteError, WorkerError) as error:
        error.args = (f"{error} {advice}",)
        raise


@contextlib.contextmanager
def _progress_bar(shown: bool, done: int, total: int) -> Iterator[Callable[[int], object]]:
    """Yield the function that counts finished paths."""
    if not shown:
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit=" paths", leave=False, dynamic_ncols=True, smoothing=0.1) as bar:
        yield bar.update
