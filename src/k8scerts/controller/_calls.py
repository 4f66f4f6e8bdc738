"""Calling other people's code, which may be async, may block, and may never return.

Each call has a deadline. A call that is given up is cancelled, but a thread cannot be, and a
coroutine may refuse. Those are "left behind". They are counted until they end, so that the loop can
start fewer new ones, and can ask for a restart when there are too many.
"""

import asyncio
import contextvars
import inspect
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from typing import Any, TypeVar, cast

import attrs

from k8scerts.controller._errors import CallError, DeadlineError

T = TypeVar("T")

DEADLINE = timedelta(seconds=30)
MOST_LEFT_BEHIND = 1000


@attrs.define
class Calls:
    """The deadline of one loop's calls, and those that it has left behind."""

    seconds: float = DEADLINE.total_seconds()
    left_behind: set[Future[Any] | asyncio.Task[Any]] = attrs.Factory(set)
    has_given_up: bool = False  # on any call, ever

    @property
    def is_exhausted(self) -> bool:
        return len(self.left_behind) >= MOST_LEFT_BEHIND

    def leave_behind(self, job: Future[Any] | asyncio.Task[Any]) -> None:
        self.has_given_up = True
        self.left_behind.add(job)
        job.add_done_callback(self._forget)

    async def settle(self) -> None:
        """Give the coroutines that were just cancelled a moment to end."""
        if tasks := [job for job in self.left_behind.copy() if isinstance(job, asyncio.Task)]:
            await asyncio.wait(tasks, timeout=0.5)

    def _forget(self, job: Any) -> None:
        self.left_behind.discard(job)
        if not job.cancelled():
            job.exception()  # Its deadline was reported, so asyncio need not log this.


current_calls = contextvars.ContextVar("calls", default=Calls())  # noqa: B039  # for outside a loop


async def call(
    what: str, function: Callable[..., T | Awaitable[T]], *arguments: Any, deadlines: int = 1
) -> T:
    """Return the function's result. If it is not a coroutine function, it runs in a thread.

    Whatever the function does, this raises only an `Exception`, unless the caller is cancelled.

    Args:
        what: The function's name for the log, such as "the policy".
        deadlines: How many of the loop's deadlines it may take. One that makes such calls itself
            needs more than one, so that the log names the call that really hangs.
    """
    calls = current_calls.get()
    seconds = deadlines * calls.seconds
    task = asyncio.create_task(_result(what, function, arguments))
    try:
        await asyncio.wait([task], timeout=seconds)
    finally:
        if is_late := task.cancel():
            calls.leave_behind(task)
    if is_late:
        raise DeadlineError(f"{what} gave no answer in {seconds:g} seconds")
    if task.cancelled():
        raise CallError(f"{what} ended in a CancelledError")
    return cast(T, task.result())


async def _result(what: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        if inspect.iscoroutinefunction(function):
            result = function(*arguments)
        else:
            result = await in_thread(function, *arguments)
        return await result if inspect.isawaitable(result) else result
    except (Exception, asyncio.CancelledError):
        raise
    except BaseException as error:  # SystemExit would stop the whole event loop.
        raise CallError(f"{what} raised {type(error).__name__}: {error}") from error


async def in_thread(function: Callable[..., T], *arguments: Any) -> T:
    """Run the function in a new daemon thread.

    A pool will not do: a few calls that hang would fill it, and keep the process from exiting.
    """
    return await asyncio.wrap_future(_start(partial(function, *arguments)))


class DaemonThreads(ThreadPoolExecutor):
    """An executor for `asyncio.to_thread` that does as `in_thread`. asyncio demands this base."""

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        return _start(partial(fn, *args, **kwargs))


class _Job(Future[T]):
    """The result of a thread. asyncio cancels it when nobody waits for it any more."""

    def __init__(self, calls: Calls) -> None:
        super().__init__()
        self._calls = calls

    def cancel(self) -> bool:
        is_cancelled = super().cancel()
        if not is_cancelled:
            self._calls.leave_behind(self)
        return is_cancelled


def _start(function: Callable[[], T]) -> Future[T]:
    calls = current_calls.get()
    if calls.is_exhausted:
        raise CallError(f"{MOST_LEFT_BEHIND} earlier calls have never returned; restart it")
    job: _Job[T] = _Job(calls)

    def work() -> None:
        if not job.set_running_or_notify_cancel():
            return
        try:
            job.set_result(function())
        except StopIteration:  # An asyncio future cannot hold it, and would never end.
            job.set_exception(RuntimeError("the call raised StopIteration"))
        except BaseException as error:  # noqa: BLE001  # The caller raises it.
            job.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=[work], daemon=True).start()
    return job
