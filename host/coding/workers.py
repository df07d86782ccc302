"""Where Monte Carlo work runs. Work is cut up and seeded before it gets here, so results never depend on this."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from ...codegen.formats.errors import FadekeyError, InputError, missing_extra

Result = TypeVar("Result")


class Workers:
    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def map(self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
        """Results in the order of the tasks, with a bounded number under way."""
        pending = []
        try:
            for task in tasks:
                pending.append(self._executor.submit(function, *task))
                if len(pending) >= 1024:
                    yield pending.pop(0).result()
            while pending:
                yield pending.pop(0).result()
        finally:
            for future in pending:
                future.cancel()


@contextlib.contextmanager
def workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Threads on every core (the C and NumPy loops release the interpreter lock), or a Dask cluster."""
    if jobs is not None and not 1 <= jobs <= 1024:
        raise InputError(f"the number of jobs must be from 1 to 1024, not {jobs}")
    if scheduler is None:
        with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
            yield Workers(pool)
        return
    try:
        import distributed
    except ImportError as error:
        raise missing_extra("--scheduler", "cluster") from error
    connect: Any = distributed.Client
    try:
        client = connect(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise FadekeyError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError as error:
            raise FadekeyError(f"the Dask scheduler at {scheduler} has no workers") from error
        yield Workers(client.get_executor(pure=False))
