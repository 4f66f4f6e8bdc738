"""What `CSRController` and `PodController` share: a policy, and a way to sign."""

import asyncio
import inspect
import os
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

from k8scerts import policy as policies
from k8scerts._common.arguments import wrong_type
from k8scerts.apiserver import Outcome
from k8scerts.controller._calls import call
from k8scerts.controller._errors import asking_outside
from k8scerts.controller._orders import Orders
from k8scerts.controller._policies import Namespaces, PolicyFile
from k8scerts.controller._protocols import IssuingStep, SigningStep
from k8scerts.controller._services import services
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest as CSR  # noqa: N817
from k8scerts.models import Request
from k8scerts.signing import Order, Signer, SigningJob
from k8scerts.signing._internal import has_key, has_local_key, signature_by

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
_LONGEST_QUICK_REQUEST = 8192  # in bytes. Thousands of names would hold up the probes.


class _Asking(NamedTuple):
    """Where an async policy runs for the current request, and the answers that it owes."""

    event_loop: asyncio.AbstractEventLoop
    answers: list[Future[Any]]


_asking: ContextVar[_Asking] = ContextVar("asking")


class ShippedController:
    """The base of the two controllers."""

    def __init__(
        self, policy: object, method: str, sign: SigningStep | None, issue: IssuingStep | None
    ) -> None:
        self._policy_file: PolicyFile | None = None
        if isinstance(policy, str | os.PathLike):
            self._policy_file = PolicyFile(Path(policy))
            policy = self._policy_file.document
        if not callable(getattr(policy, method, None)) or isinstance(policy, type):
            raise wrong_type("policy", f"a path, or an object with a {method} method", policy)
        for name, step in (("sign", sign), ("issue", issue)):
            if not (step is None or callable(step)):
                raise wrong_type(name, "a function", step)
        if sign and issue:
            raise ArgumentError("give sign= for an outside key, or issue= for an outside CA")

        self._is_quick = type(policy) in _QUICK_POLICIES
        self._policy: Any = policy
        if inspect.iscoroutinefunction(getattr(policy, method)):
            self._policy = _AsyncPolicy(policy, method)
        self._namespaces = Namespaces()
        self._own_sign, self._orders = sign, Orders(issue) if issue else None
        self._method = method

    async def _current_policy(self) -> Any:
        """Return the policy. It is the same object as last time, unless something has changed."""
        current = self._policy
        if self._policy_file:
            current = await self._policy_file.current()
        is_document = isinstance(current, policies.PolicyDocument)
        if is_document and not any(hasattr(rule, self._method) for rule in current.members):
            services().monitor.warn_hourly("the policy has no rule for this kind of request")
        return await self._namespaces.told_to(current)

    async def _ask(self, decide: Callable[..., T], request: Request, now: datetime) -> T:
        """Return the answer of an approver's or a signer's method, which asks the policy."""
        is_long = isinstance(request, CSR) and len(request.spec.request) > _LONGEST_QUICK_REQUEST
        if self._is_quick and not is_long:
            return decide(request, now=now)
        _asking.set(asking := _Asking(asyncio.get_running_loop(), []))
        try:
            return await call("the policy", partial(decide, request, now=now))
        finally:
            for answer in asking.answers:
                answer.cancel()  # This ends an async policy, and the thread that waits for it.

    async def _sign(self, signer: Signer, request: Request, now: datetime) -> Outcome[Any]:
        if has_local_key(signer.ca):
            return await self._ask(signer.sign, request, now)
        if self._orders and not has_key(signer.ca):
            order: Any = await self._ask(signer.order, request, now)
            if not isinstance(order, Order):
                return cast(Outcome[Any], order)
            return await self._orders.fill(order, request, now)
        job: Any = await self._ask(signer.prepare, request, now)
        if not isinstance(job, SigningJob):
            return cast(Outcome[Any], job)
        with asking_outside("the signing step"):
            if self._own_sign and not has_key(signer.ca):
                return job.finish(await call("it", self._own_sign, job, signer.ca))
            return job.finish(await call("it", signature_by, signer.ca, job.data))


class _AsyncPolicy:
    """Lets a signer, which runs in a thread, ask a policy that runs on the event loop."""

    def __init__(self, policy: object, method: str) -> None:
        def wait_for_answer(request: Request) -> Any:
            event_loop, answers = _asking.get()
            question = call("the policy", getattr(policy, method), request)
            answers.append(asyncio.run_coroutine_threadsafe(question, event_loop))
            return answers[-1].result()

        setattr(self, method, wait_for_answer)
