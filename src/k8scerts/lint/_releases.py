"""Whether an object's version and fields exist in the release that was asked for."""

from collections.abc import Iterator, Mapping
from typing import Any

from k8scerts._manifests import dig, items_at
from k8scerts.errors import ErrorType, FieldError
from k8scerts.models import Resource
from k8scerts.validation._internal import (
    FIELDS_ADDED,
    LIFETIMES,
    SOURCE_FIELDS_ADDED,
    VOLUME_FIELDS_ADDED,
    served_versions,
)


def release_errors(obj: Resource, body: Any, minor: int) -> Iterator[FieldError]:
    served = served_versions(obj.kind, minor)
    if obj.api_version in served:
        yield from _too_new(body, FIELDS_ADDED[obj.kind], minor, "")
        return
    life = LIFETIMES[obj.kind][obj.api_version]
    when = f"it came in 1.{life.added}" if minor < life.added else f"it went in 1.{life.removed}"
    cause = f"Kubernetes 1.{minor} does not serve {obj.api_version} for this kind, as {when}"
    fix = f"use {served[0]}" if served else "that release does not have the kind at all"
    yield FieldError("apiVersion", ErrorType.NOT_SUPPORTED, cause, fix)


def volume_release_errors(projected: Any, minor: int) -> Iterator[FieldError]:
    yield from _too_new(projected, VOLUME_FIELDS_ADDED, minor, "projected.")
    for index, source in enumerate(items_at(projected, "sources")):
        prefix = f"projected.sources[{index}]."
        yield from _too_new(source, SOURCE_FIELDS_ADDED, minor, prefix)


def _too_new(body: Any, added: Mapping[str, int], minor: int, prefix: str) -> Iterator[FieldError]:
    for path, since in added.items():
        if minor < since and dig(body, *path.split(".")) is not None:
            cause = f"Kubernetes 1.{minor} does not have this field, which came in 1.{since}"
            fix = "remove it, or target a newer release"
            yield FieldError(prefix + path, ErrorType.NOT_SUPPORTED, cause, fix)
