"""Runs independent tasks through joblib, behind one progress bar."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Generic, TypeVar

from hiwreg.threads import one_thread, quietly

Shared = TypeVar("Shared")
Result = TypeVar("Result")

_PATIENCE_SECONDS = 2.0


class Runner(Generic[Shared]):
    """Maps functions of (shared data, *arguments), and gives the results in order."""

    def __init__(self, shared: Shared, n_jobs: int | None, prefer: str | None, bar: Any) -> None:
        self.shared = shared
        self._n_jobs = n_jobs
        self._prefer = prefer
        self._bar = bar
        self._sent: Any = shared
        self._serial = n_jobs == 1
        if self._serial:
            return
        from joblib import effective_n_jobs, parallel

        client = getattr(parallel.get_active_backend()[0], "client", None)
        if client is None:
            self._serial = effective_n_jobs(n_jobs) == 1
            return
        self._n_jobs = n_jobs or -1
        with quietly("Sending large graph"):
            # On Dask. As a task, unlike scattered data, this outlives the worker that holds it.
            self._sent = client.submit(_Parcel(shared), pure=False)

    def expect(self, tasks: int) -> None:
        """Announce tasks to come, so that the bar knows its length."""
        if self._bar is not None:
            self._bar.total += tasks

    def map(self, task: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> list[Result]:
        """Run `task(shared, *job)` for each job."""
        from joblib import Parallel, delayed, parallel

        if self._serial:
            results: Iterable[Result] = (task(self.shared, *job) for job in jobs)
        else:
            backend = parallel.get_active_backend(prefer=self._prefer)[0]
            form = "generator" if backend.supports_return_generator else "list"
            pool = Parallel(self._n_jobs, prefer=self._prefer, return_as=form, batch_size=1)
            results = pool(delayed(_on_one_thread)(task, self._sent, *job) for job in jobs)
        done = []
        for result in results:
            done.append(result)
            if self._bar is not None:
                self._bar.total = max(self._bar.total, self._bar.n + 1)
                self._bar.update()
        return done


class _Parcel:
    def __init__(self, content: object) -> None:
        self.content = content

    def __call__(self) -> object:
        return self.content


@contextmanager
def running(
    shared: Shared,
    n_jobs: int | None = 1,
    progress: bool | None = False,
    label: str = "hiw",
    prefer: str | None = "threads",
) -> Iterator[Runner[Shared]]:
    """A `Runner` with BLAS on one thread, so that its numbers do not depend on `n_jobs`.

    If it is not to `prefer` threads, tasks go to joblib's back end, by default to processes.
    """
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        bar = None
        if progress or (progress is None and _watched()):
            bar = stack.enter_context(_progress_bar(label, at_once=bool(progress)))
        yield Runner(shared, n_jobs, prefer, bar)
        if bar is not None:
            bar.total = bar.n


def _on_one_thread(task: Callable[..., Result], *arguments: Any) -> Result:
    with one_thread():
        return task(*arguments)


def _watched() -> bool:
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _progress_bar(label: str, at_once: bool) -> Any:
    with quietly():  # tqdm asks for ipywidgets, then does well without
        from tqdm.auto import tqdm

    delay = 0 if at_once else _PATIENCE_SECONDS
    return tqdm(total=0, desc=label, unit="step", leave=at_once, delay=delay)
