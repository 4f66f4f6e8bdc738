"""What `CSRController` and `PodController` share: a policy, and a way to sign."""

import asyncio
import inspect
import os
from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from k8scerts import policy as policies
from k8scerts._common.arguments import wrong_type
from k8scerts.apiserver import Outcome
from k8scerts.controller._api import Api
from k8scerts.controller._calls import call, in_thread
from k8scerts.controller._monitor import Monitor
from k8scerts.controller._policy_file import PolicyFile
from k8scerts.controller._protocols import SigningStep
from k8scerts.models import Request
from k8scerts.models._internal import RequestT
from k8scerts.signing import Signer, SigningJob
from k8scerts.signing._internal import has_key, has_local_key

T = TypeVar("T")
FilePath: TypeAlias = str | os.PathLike[str]

# These never wait for anything, so they run on the event loop. A thread would halve the rate.
_QUICK_POLICIES = (
    policies.AllowList,
    policies.BuiltinPolicy,
    policies.PolicyDocument,
    policies.ServiceDNSPolicy,
    policies.SpiffePolicy,
)


class ShippedController:
    """The base of the two controllers. The loop lends them its connection and its monitor."""

    _api: Api
    _monitor: Monitor

    def __init__(self, policy: object, method: str, sign: SigningStep | None) -> None:
        self._policy_file: PolicyFile | None = None
        if isinstance(policy, str | os.PathLike):
            self._policy_file = PolicyFile(Path(policy))
            policy = self._policy_file.document
        if not callable(getattr(policy, method, None)) or isinstance(policy, type):
            raise wrong_type("policy", f"a path, or an object with a {method} method", policy)
        if not (sign is None or callable(sign)):
            raise wrong_type("sign", "a function", sign)

        self._is_quick = type(policy) in _QUICK_POLICIES
        self._policy: Any = policy
        if inspect.iscoroutinefunction(getattr(policy, method)):
            self._policy = _AsyncPolicy(policy, method, lambda: self._event_loop)
        self._own_sign = sign
        self._method = method

    def _connect(self, api: Api, monitor: Monitor) -> None:
        self._api, self._monitor = api, monitor
        self._event_loop = asyncio.get_running_loop()

    async def _current_policy(self) -> Any:
        """Return the policy. It is the same object as last time, unless something has changed."""
        current = self._policy
        if self._policy_file:
            current = await self._policy_file.current(self._api)
        is_document = isinstance(current, policies.PolicyDocument)
        if is_document and not any(hasattr(rule, self._method) for rule in current.members):
            self._monitor.warn_hourly("the policy has no rule for this kind of request")
        return current

    async def _ask(self, decide: Callable[[], T]) -> T:
        """Return the result of a function that asks the policy."""
        if self._is_quick:
            return decide()
        return await in_thread(decide)

    async def _sign(self, signer: Signer, request: RequestT, now: datetime) -> Outcome[Any]:
        if self._own_sign and not has_key(signer.ca):
            job = await self._ask(partial(signer.prepare, request, now=now))
            if not isinstance(job, SigningJob):
                return job
            return job.finish(await call(self._own_sign, job, signer.ca))
        sign = partial(signer.sign, request, now=now)
        if has_local_key(signer.ca):
            return await self._ask(sign)
        return await in_thread(sign)


class _AsyncPolicy:
    """Lets a signer, which runs in a thread, ask a policy that runs on the event loop."""

    def __init__(
        self, policy: object, method: str, event_loop: Callable[[], asyncio.AbstractEventLoop]
    ) -> None:
        decide: Callable[[Request], Awaitable[policies.Decision]] = getattr(policy, method)

        async def ask(request: Request) -> policies.Decision:
            return await decide(request)

        def wait_for_answer(request: Request) -> policies.Decision:
            return asyncio.run_coroutine_threadsafe(ask(request), event_loop()).result()

        setattr(self, method, wait_for_answer)
