"""Calling other people's code, which may be async or may block, without holding up the loop."""

import asyncio
import contextvars
import inspect
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any, TypeVar, cast

T = TypeVar("T")


async def call(function: Callable[..., T | Awaitable[T]], *arguments: Any) -> T:
    """Return the function's result. If it is not a coroutine function, it runs in a thread."""
    result: Any
    is_async: bool = inspect.iscoroutinefunction(function)
    if is_async:
        result = function(*arguments)
    else:
        result = await in_thread(function, *arguments)
    if inspect.isawaitable(result):
        result = await result
    return cast(T, result)


async def in_thread(function: Callable[..., T], *arguments: Any) -> T:
    """Run the function in a new daemon thread.

    A pool will not do: a few calls that hang would fill it, and keep the process from exiting.
    """
    future: Future[T] = Future()

    def work() -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            future.set_result(function(*arguments))
        except StopIteration as error:  # An asyncio future cannot hold it, and would never end.
            future.set_exception(RuntimeError(f"{function!r} raised {error!r}"))
        except BaseException as error:  # noqa: BLE001  # The caller raises it.
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=[work], daemon=True).start()
    return await asyncio.wrap_future(future)
