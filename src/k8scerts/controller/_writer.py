"""Sending an answer, so that each one that the server stores gets its line in the log.

Every write carries the resourceVersion that was read, so no request is decided twice, whatever
other replicas do.
"""

import time

import aiohttp

from k8scerts.apiserver import Outcome
from k8scerts.controller._api import Api, path_of
from k8scerts.controller._audit import Unconfirmed, audit_line
from k8scerts.controller._backlog import Backlog, Entry
from k8scerts.controller._errors import LoginError, NotYetError, RefusalError
from k8scerts.models import Request
from k8scerts.signing import Issued

# An answer that has had to wait for longer is dropped, since the policy may have changed meanwhile.
_FRESH_SECONDS = 2
_NOT_SENT = (NotYetError, LoginError, aiohttp.ClientConnectorError)


class Writer:
    """Sends answers as a PUT, or with `patch` as a merge patch."""

    def __init__(self, api: Api, backlog: Backlog, *, patch: bool) -> None:
        self._api, self._backlog, self._patch = api, backlog, patch

    async def send(self, entry: Entry, outcome: Outcome[Request]) -> None:
        request, metadata = outcome.request, outcome.request.metadata
        below = metadata.name, outcome.subresource
        path = path_of(request.api_version, type(request), *below, namespace=metadata.namespace)
        verb, body = ("patch", outcome.patch) if self._patch else ("update", outcome.body)
        line, version = audit_line(outcome), entry.version  # Nothing may fail once it is stored.

        entry.has_our_write = True
        by = time.monotonic() + _FRESH_SECONDS
        try:
            # By default the server decodes more slowly, to warn of fields that it does not know.
            stored = await self._api.call(verb, path, body, by, fieldValidation="Ignore")
        except BaseException as error:  # It may be cancelled too, when the loop stops.
            if _may_be_stored(outcome, error):
                self._backlog.note_unconfirmed(entry, version, Unconfirmed(line, body["status"]))
            entry.is_doubted = not isinstance(error, NotYetError)
            raise
        entry.unconfirmed = None  # This one was stored, so no earlier one was.
        self._backlog.update(entry, stored)
        self._backlog.log_stored(entry, line)


def _may_be_stored(outcome: Outcome[Request], error: BaseException) -> bool:
    if not isinstance(error, RefusalError):
        return not isinstance(error, _NOT_SENT)
    if error.status == 409:
        # aiohttp or a proxy may have sent it twice. Only a certificate can show that it was ours,
        # because another replica would have written the same conditions.
        return isinstance(outcome, Issued)
    return error.status >= 500 and not error.is_too_large
