"""A policy that follows its file, and the labels of the cluster's namespaces."""

import time
from collections.abc import Iterator
from contextlib import aclosing
from pathlib import Path
from typing import Any

from k8scerts import policy as policies
from k8scerts.controller._calls import call
from k8scerts.controller._services import services
from k8scerts.controller._streams import Json
from k8scerts.errors import ArgumentError, DecodeError

_LIST_SECONDS = 5
_COMBINATIONS = (policies.AnyOf, policies.AllOf, policies.WithVeto)


class PolicyFile:
    """A policy's file. It is read here, so that a fault at the start ends the program."""

    document: policies.PolicyDocument

    def __init__(self, path: Path) -> None:
        self._path = path
        self._text: bytes | None = None
        self._fault = ""
        self._read()

    async def current(self) -> policies.PolicyDocument:
        """Return the document. It is the same object as last time, unless the file has changed."""
        await call(f"the file {self._path}", self._read)
        return self.document

    def _read(self) -> None:
        text = self._path.read_bytes()
        if text != self._text:
            try:
                self.document, self._fault = policies.from_yaml(text), ""
            except DecodeError as error:
                self._fault = f"{self._path}: {'; '.join(map(str, error.errors))}"
            self._text = text
        if self._fault:
            raise ArgumentError(self._fault)


class Namespaces:
    """Tells policy documents the labels of the namespaces. It lists those only if one asks."""

    def __init__(self) -> None:
        self._known: list[Json] = []
        self._listed_at = float("-inf")
        self._last_given = self._last_told = None

    async def told_to(self, policy: Any) -> Any:
        """Return the policy, with the labels. It is the same object until something changes."""
        if not any(_lacks_namespaces(part) for part in _parts(policy)):
            return policy
        known = self._known
        if time.monotonic() >= self._listed_at + _LIST_SECONDS:
            async with aclosing(services().api.items("/api/v1/namespaces", {})) as items:
                known = [_labelled(item) async for item in items]
            self._listed_at = time.monotonic()
        if known != self._known or policy is not self._last_given:
            self._known, self._last_given, self._last_told = known, policy, _told(policy, known)
        return self._last_told


def _parts(policy: Any) -> Iterator[Any]:
    """Yield the policy, or each member of a combination."""
    if type(policy) in _COMBINATIONS:
        for member in policy.members:
            yield from _parts(member)
    else:
        yield policy


def _lacks_namespaces(policy: Any) -> bool:
    """Return whether it is a document that needs them, and was given none by its user."""
    if not isinstance(policy, policies.PolicyDocument) or not policy.needs_namespaces:
        return False
    return not any(rule.scope.namespaces for rule in policy.members)


def _told(policy: Any, namespaces: list[Json]) -> Any:
    if type(policy) in _COMBINATIONS:
        return type(policy)(*(_told(member, namespaces) for member in policy.members))
    return policy.with_namespaces(namespaces) if _lacks_namespaces(policy) else policy


def _labelled(namespace: Json) -> Json:
    """Return as much of a Namespace as a policy reads, so that other changes are no news."""
    metadata = namespace["metadata"]
    return {"metadata": {"name": metadata["name"], "labels": metadata.get("labels")}}
