"""A policy document that follows its file, and the labels of the cluster's namespaces."""

import time
from pathlib import Path

from k8scerts import policy
from k8scerts.controller._api import Api, Json
from k8scerts.controller._calls import in_thread
from k8scerts.errors import ArgumentError, DecodeError

_LIST_SECONDS = 5


class PolicyFile:
    """A policy's file. It is read here, so that a fault at the start ends the program."""

    document: policy.PolicyDocument

    def __init__(self, path: Path) -> None:
        self._path = path
        self._text: bytes | None = None
        self._fault = ""
        self._namespaces: list[Json] = []
        self._listed_at = float("-inf")
        self._read()

    async def current(self, api: Api) -> policy.PolicyDocument:
        """Return the document. It is the same object as last time, unless something has changed."""
        await in_thread(self._read)
        is_due = time.monotonic() >= self._listed_at + _LIST_SECONDS
        if self.document.needs_namespaces and is_due:
            pages = api.pages("/api/v1/namespaces")
            found = [_labelled(item) async for page in pages for item in page["items"]]
            if found != self._namespaces:
                self._namespaces, self.document = found, self.document.with_namespaces(found)
            self._listed_at = time.monotonic()
        return self.document

    def _read(self) -> None:
        text = self._path.read_bytes()
        if text != self._text:
            try:
                self.document = policy.from_yaml(text).with_namespaces(self._namespaces)
                self._fault = ""
            except DecodeError as error:
                self._fault = f"{self._path}: {'; '.join(map(str, error.errors))}"
            self._text = text
        if self._fault:
            raise ArgumentError(self._fault)


def _labelled(namespace: Json) -> Json:
    """Return as much of a Namespace as a policy reads, so that other changes are no news."""
    metadata = namespace["metadata"]
    return {"metadata": {"name": metadata["name"], "labels": metadata.get("labels")}}
