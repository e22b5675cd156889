"""Running independent tasks, here or on the user's executor."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from .errors import WorkerError

Task = TypeVar("Task")
Result = TypeVar("Result")

# Seconds. Shorter makes quick runs flicker; longer leaves slow ones silent.
_PROGRESS_DELAY = 1.0


def chunks(count: int, size: int) -> list[slice]:
    """A split that never depends on the number of workers, so that results do not either."""
    return [slice(first, first + size) for first in range(0, count, size)]


@dataclass(frozen=True)
class Runner:
    executor: Executor | None = None
    progress: bool | None = False
    """None shows a bar if the run is long and standard error is a terminal."""
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor, not a "
                f"{type(self.executor).__name__}. For Dask, pass client.get_executor()."
            )

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], title: str
    ) -> Iterator[Result]:
        """The results in order. If one fails, the tasks that have not started are cancelled."""
        results = map(function, tasks) if self.executor is None else self._remote(function, tasks)
        return self._shown(results, len(tasks), title)

    def counted(self, tasks: Sequence[Task], title: str) -> Iterator[Task]:
        """For a loop that runs here."""
        return self._shown(iter(tasks), len(tasks), title) if len(tasks) else iter(())

    def _shown(self, results: Iterator[Result], count: int, title: str) -> Iterator[Result]:
        if self.progress is False or (self.progress is None and not _on_terminal()):
            return results
        from tqdm import tqdm  # slow to import, and workers never need it

        delay = 0 if self.progress else max(0, self.started + _PROGRESS_DELAY - time.monotonic())
        # Terminals of batch systems can report no size, for which tqdm would draw nothing.
        columns, lines = shutil.get_terminal_size()
        size = {"ncols": min(columns or 80, 100) - 1, "nrows": lines or 24}
        return iter(tqdm(results, desc=title, total=count, leave=False, delay=delay, **size))

    def each_or_split(
        self, function: Callable[..., Result], jobs: Sequence[Any], title: str
    ) -> list[Result]:
        """Several jobs go to the workers whole. A single one gets the runner, to split itself."""
        if len(jobs) <= 1:
            return [function(job, runner=self) for job in jobs]
        inner = self if self.executor is None and not self.progress else Runner()
        return list(self.map(partial(function, runner=inner), jobs, title))

    def _remote(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[Result]:
        assert self.executor is not None
        futures = []
        try:
            with _reporting_lost_workers():
                for task in tasks:
                    futures.append(self.executor.submit(_guarded, function, task))
            for future in futures:
                with _reporting_lost_workers():
                    outcome = future.result()
                if isinstance(outcome, _Raised):
                    raise outcome.error
                yield outcome
        finally:
            for future in futures:
                future.cancel()


@contextmanager
def _reporting_lost_workers() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise WorkerError(
            f"A worker died or the executor failed ({type(error).__name__}: {error}). No result "
            "was made. Check the workers' memory and logs, and that they can import "
            "gvar_nevanlinna; then run again with a new executor."
        ) from error


@dataclass(frozen=True)
class _Raised:
    error: ValueError


def _guarded(function: Callable[[Task], Result], task: Task) -> "Result | _Raised":
    """Executors report lost workers with many exception types; keep errors of the data apart."""
    try:
        return function(task)
    except ValueError as error:
        return _Raised(error)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
