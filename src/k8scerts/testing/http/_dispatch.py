"""From a call that is allowed to the function that answers it."""

import re
from collections.abc import Callable
from functools import partial

from k8scerts.testing.api._verbs import Api
from k8scerts.testing.http import _reads as reads
from k8scerts.testing.http import _writes as writes
from k8scerts.testing.http._messages import HttpError, Response
from k8scerts.testing.http._options import read_options
from k8scerts.testing.http._routes import Call
from k8scerts.validation._internal import LIFETIMES

_TAKES_JSON = re.compile(r"\s*(application/json|application/\*|\*/\*|$)")


def perform(api: Api, call: Call, watches: reads.Watches) -> Response:
    """Answer a call that has been authorized. The caller holds the cluster's lock."""
    lifetime = LIFETIMES.get(call.kind.kind, {}).get(call.api_version)
    if lifetime and api.release.minor >= lifetime.deprecated:
        gone = f"gone from 1.{lifetime.removed} on"
        call.warnings.append(f"{call.api_version} is deprecated for {call.kind.kind}, and {gone}")
    if not any(_TAKES_JSON.match(offer) for offer in call.request.accept.split(",")):
        raise HttpError(406, "the test cluster answers only in JSON, not in protobuf or YAML")
    if call.verb == "patch":
        call.request.check_type(writes.PATCHES)
    handlers: dict[str, Callable[[Api, Call], Response]] = {
        "create": writes.post,
        "delete": writes.delete,
        "deletecollection": partial(writes.delete_collection, watches=watches),
        "get": reads.get,
        "list": partial(reads.list_page, watches=watches),
        "patch": writes.patch,
        "update": writes.put,
        "watch": partial(reads.watch, watches=watches),
    }
    options = read_options(call.request, call.verb)
    return handlers[call.verb](api, call._replace(options=options))
