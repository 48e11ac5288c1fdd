"""The runner of studies, simulations and estimates: it reuses the stored paths, and computes and stores the rest."""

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

from convstudy.refusal import InputError, MethodError, choice, integer
from convstudy.run.local import compute_locally
from convstudy.run.room import Room
from convstudy.run.worker import Simulator, WorkerError, default_workers, usable_cores
from convstudy.storage.batches import PILOT, Batch, Gathering, gaps, read_batches, split, wanted_paths
from convstudy.storage.files import WriteError, from_json, to_json
from convstudy.storage.identity import SAMPLER_VERSION, Config
from convstudy.storage.manifest import STUDY, versions
from convstudy.storage.recheck import Recheck
from convstudy.storage.store import Store, Stored, check_resumable, open_store

if TYPE_CHECKING:
    from convstudy.run.cluster import Scheduler

_ENDLESS = Room()
_Backend = Callable[[Simulator, Sequence[range]], Generator[Batch, None, None]]
_Take = Callable[[Batch], object]


class Run:
    """One run into the folder `out`, or into memory. Use it as a context manager, which locks the folder.

    Each round calls `reuse` and then `compute`. A simulation has one round. An estimate, and a study with
    samples=auto, learn from each round which batches the next needs. The values do not depend on the workers, the back
    end, or how often the run was stopped. Until `keep` or `compute` is called, a refusal leaves the folder as it was.
    """

    def __init__(
        self,
        config: Config,
        kind: str = STUDY,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        backend: str = "local",
        scheduler: "Scheduler | None" = None,
        pilot: int = 0,
        budget: int | None = None,
    ) -> None:
        self._started, self._stack = time.perf_counter(), contextlib.ExitStack()
        self._config, self._kind, self._out, self._pilot = config, kind, out, pilot
        self._where = workers, backend, scheduler
        self._is_checked = self._has_begun = False
        self._cluster: _Backend | None = None
        self._timings: dict[str, Any] = _backend(*self._where, _ENDLESS)[1]
        self._timings |= {"versions": versions(), "computed": 0, "reused": 0}
        if budget is not None:
            self._timings["budget"] = budget
        self.store: Store | None = None

    def __enter__(self) -> "Run":
        with contextlib.ExitStack() as stack:
            if self._out is not None:
                check_resumable(Path(self._out), self._config, self._kind)
                self.store = stack.enter_context(open_store(self._out, self._config, self._pilot, kind=self._kind))
            stack.enter_context(_advice(self._out))
            # Threads that each set warning filters for a moment can leave them changed.
            stack.enter_context(warnings.catch_warnings())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @property
    def timings(self) -> dict[str, Any]:
        """The run's time, workers, versions and path counts, for the manifest. Its `notices` are for the user."""
        notices = [*self._timings["notices"], *(self.store.notices if self.store else [])]
        seconds = round((self.store.seconds if self.store else 0.0) + time.perf_counter() - self._started, 3)
        return self._timings | {"seconds": seconds, "notices": list(dict.fromkeys(notices))}

    def reuse(self, simulator: Simulator, wanted: Sequence[range], take: _Take) -> list[range]:
        """Hand the wanted batches that are stored to `take`, and return the others.

        In the first round that finds any, a few paths are computed again, and the folder is refused if they differ.
        """
        if self.store:
            recheck = Recheck(simulator.batch_size)

            def take_and_see(batch: Batch) -> None:
                recheck.see(batch)
                take(batch)

            self.store.read(wanted, take if self._is_checked else take_and_see)
            self._is_checked = self._is_checked or _is_compared(simulator, self.store.folder, recheck)
        missing = [gap for paths in wanted for gap in gaps(self.store.held if self.store else [], paths)]
        self._timings["reused"] += sum(map(len, wanted)) - sum(map(len, missing))
        return [job for gap in missing for job in split(gap, simulator.batch_size)]

    def keep(self, record: Any) -> None:
        """Store the config, and the `record` of the results that are not paths, such as theory and notes."""
        if self.store:
            self._begin(self.store)
            self.store.begin(record, self.timings)

    def compute(self, simulator: Simulator, jobs: Sequence[range], take: _Take, room: Room) -> tuple[str, ...]:
        """Compute and store these batches, and hand them to `take` in any order. Return the solver's notices."""
        compute, timings = _backend(*self._where, room, self._stack)
        if timings["backend"] == "dask":  # one cluster serves all rounds
            compute = self._cluster = self._cluster or compute
        self._timings |= timings | {"notices": self._timings["notices"] + timings["notices"]}
        if not jobs:
            return ()
        if self.store:
            self._begin(self.store)
        notices = simulator.prepare()  # before `threadpool_limits`, which affects only loaded libraries
        try:
            with threadpool_limits(1), contextlib.closing(compute(simulator, jobs)) as done:
                for batch in done:
                    if self.store:
                        self.store.add(batch)
                    take(batch)
                    self._timings["computed"] += len(batch["path"])
            return notices
        except MethodError as error:
            failure = error
        # A user's method that was sent to another process has lost its file's name, so its failure is repeated here.
        # Within the handler, Python would add the first traceback to the second.
        if "<dynamic-code>" in str(failure) and any(failure.failed_path in job for job in jobs):
            simulator(failure.failed_path, 1)
        raise failure

    def sample(
        self,
        simulator: Simulator,
        samples: int,
        record: Callable[[], Any],
        take: _Take,
        room: Room = _ENDLESS,
        progress: bool = False,
        begun: Callable[[Store], object] = lambda store: None,
        more: Callable[[Any, int], int] = lambda record, samples: samples,
    ) -> Any:
        """Hand the first `samples` paths of a study or a simulation, and its pilot paths, to `take`.

        After each round, `more` turns the record and the number of paths into the number that is wanted now.
        Return the stored record, or else a new one from `record`. `begun` is called once the record is stored.
        """
        jobs = self.reuse(simulator, wanted_paths(samples, self._pilot), take)
        if self.store and not self._is_checked:  # the store has none of the wanted paths, but may hold later ones
            compute_again(simulator, self.store.folder)
        if (values := self.store.record if self.store else None) is None:
            notes = simulator.prepare()
            with threadpool_limits(1):
                values = _as_stored(record(), notes)
            if self.store and self.store.held:
                self.store.notices.append("store/record.json was damaged or missing, and was recomputed.")

        def take_and_count(batch: Batch) -> None:
            take(batch)
            bar.advance(len(batch["path"]))

        def do_round(samples: int, jobs: Sequence[range]) -> None:
            if self.store:
                self.store.config = self._config | {"samples": samples}
                self.keep(values)
                begun(self.store)
            bar.expect(sum(map(len, jobs)), samples + self._pilot)
            self.compute(simulator, jobs, take_and_count, room)

        with contextlib.closing(_ProgressBar(progress)) as bar:
            while True:
                if jobs:  # a round that is only read again must not lower the `samples` of a finished folder
                    do_round(samples, jobs)
                if (wanted := more(values, samples)) == samples:
                    break
                jobs, samples = self.reuse(simulator, [range(samples, wanted)], take), wanted
            if not jobs:
                do_round(samples, jobs)
        return values

    def _begin(self, store: Store) -> None:
        if not self._has_begun:
            self._has_begun = True
            store.mark("running", self.timings)
            self._stack.enter_context(self._marking_the_end(store))

    @contextlib.contextmanager
    def _marking_the_end(self, store: Store) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            with contextlib.suppress(OSError):  # on a full disk, the first error is the one to report
                store.mark("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", self.timings)
            raise
        store.mark("done", self.timings)


def run_paths(
    simulator: Simulator,
    config: Config,
    record: Callable[[], Any],
    samples: int,
    pilot: int = 0,
    room: Room = _ENDLESS,
    progress: bool = False,
    budget: int | None = None,
    wanted: Callable[[Stored], int] = lambda stored: stored.config["samples"],
    **where: Any,
) -> Stored:
    """Run a study, and return its paths gathered in memory. `where` has the `out` and the workers of a `Run`.

    While there are fewer paths than a `budget`, `wanted` says from those so far how many there are to be.
    """
    most = budget or samples
    gathering = Gathering(most, pilot)

    def so_far(values: Any) -> Stored:
        paths, pilot_paths = gathering.paths(samples)
        assert paths is not None
        return Stored(config | {"samples": samples}, values, paths, pilot_paths, run.timings)

    def more(values: Any, count: int) -> int:
        nonlocal samples
        samples = wanted(so_far(values)) if count < most else count
        return samples

    with Run(config | {"samples": samples}, pilot=pilot, budget=budget, **where) as run:
        values = run.sample(simulator, samples, record, gathering.add, room, progress, more=more)
    return so_far(values)


def compute_again(simulator: Simulator, folder: Path) -> None:
    """Recompute a few stored paths on this machine, and refuse the folder if they differ. Nothing is written."""
    recheck = Recheck(simulator.batch_size)
    read_batches(folder / "store", [range(2 * PILOT)], recheck.see)
    _is_compared(simulator, folder, recheck)


def _is_compared(simulator: Simulator, folder: Path, recheck: Recheck) -> bool:
    if recheck.paths:
        simulator.prepare()
        with threadpool_limits(1), warnings.catch_warnings():
            (again,) = compute_locally(simulator, [recheck.paths], workers=1, processes=0)
        recheck.compare(again, folder)
    return bool(recheck.paths)


def check_backend(workers: int | None, backend: str, scheduler: "Scheduler | None", room: Room = _ENDLESS) -> None:
    """Check the settings `workers`, `backend` and `scheduler`, without starting anything."""
    _backend(workers, backend, scheduler, room)


def _backend(
    workers: int | None,
    backend: str,
    scheduler: "Scheduler | None",
    room: Room,
    stack: contextlib.ExitStack | None = None,
) -> tuple[_Backend, dict[str, Any]]:
    """Return the function that computes batches, and what the manifest says of it.

    With a `stack`, a cluster that is started stays open for further calls until the stack closes.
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
        from convstudy.run.cluster import KeptCluster, check_scheduler, compute_on_cluster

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


def _as_stored(record: dict[str, Any], notes: Sequence[str]) -> dict[str, Any]:
    """Return the record as it reads back from a store, so that a fresh run and a resumed one cannot differ."""
    all_notes = list(dict.fromkeys([*record.get("notes", []), *notes]))
    return from_json(to_json({**record, "notes": all_notes, "sampler_version": SAMPLER_VERSION}))


@contextlib.contextmanager
def _advice(out: str | os.PathLike[str] | None) -> Iterator[None]:
    """Add advice on resuming to the message of a run that is cut short."""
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


class _ProgressBar:
    """One bar for all rounds. It appears with the first path that has to be computed."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: Any = None

    def expect(self, missing: int, total: int) -> None:
        if self._bar is not None:
            self._bar.total = total
            self._bar.update(total - missing - self._bar.n)
        elif self._shown and missing:
            from tqdm import tqdm

            look: dict[str, Any] = {"unit": " paths", "leave": False, "dynamic_ncols": True, "smoothing": 0.1}
            self._bar = tqdm(total=total, initial=total - missing, **look)

    def advance(self, count: int) -> None:
        if self._bar is not None:
            self._bar.update(count)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
