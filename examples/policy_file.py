"""A policy document that follows its file, and the labels of the cluster's namespaces."""

from datetime import datetime, timedelta
from pathlib import Path

from connection import Api

import k8scerts
from k8scerts import policy

LOOK_EVERY = timedelta(seconds=5)


class PolicyFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._text: bytes | None = None
        self._namespaces: list[dict[str, object]] = []
        self._listed_at: datetime | None = None
        self.read()

    def read(self) -> None:
        if (text := self.path.read_bytes()) != self._text:
            try:
                self._rules = policy.from_yaml(text).with_namespaces(self._namespaces)
            except k8scerts.DecodeError as error:
                raise k8scerts.ArgumentError(f"{self.path}: {error}") from None
            self._text = text

    def current(self, now: datetime) -> policy.PolicyDocument:
        """The same object as last time, unless something has changed.

        A policy that selects namespaces by label needs the role in deploy/read-namespaces.yaml.
        """
        self.read()
        is_due = not self._listed_at or now >= self._listed_at + LOOK_EVERY
        if self._rules.needs_namespaces and is_due:
            with Api() as api:
                found = [one for page in api.pages("/api/v1/namespaces") for one in page["items"]]
            if found != self._namespaces:
                self._namespaces, self._rules = found, self._rules.with_namespaces(found)
            self._listed_at = now
        return self._rules
