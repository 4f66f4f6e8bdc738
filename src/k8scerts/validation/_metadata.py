"""The rules for any object's metadata.

Upstream: `ValidateObjectMetaAccessor`, `ValidateObjectMetaAccessorUpdate`,
`ValidateOwnerReferences` and `ValidateFinalizers` in
staging/src/k8s.io/apimachinery/pkg/api/validation/objectmeta.go (Kubernetes).
"""

from collections.abc import Callable

from k8scerts._common.problem import Problem
from k8scerts._common.text import listing, quote
from k8scerts.models import ObjectMeta, OwnerReference
from k8scerts.validation import _names as names
from k8scerts.validation._errors import MISSING, Errors, forbidden, immutable, invalid, required
from k8scerts.validation._releases import Change, Release

# It takes a name, and whether that is only the prefix of one.
NameRule = Callable[[str, bool], Problem | None]

_OWN_FINALIZERS = ("kubernetes", "orphan", "foregroundDeletion")
_IMMUTABLE = {
    "name": "name",
    "namespace": "namespace",
    "uid": "uid",
    "creation_timestamp": "creationTimestamp",
    "deletion_timestamp": "deletionTimestamp",
    "deletion_grace_period_seconds": "deletionGracePeriodSeconds",
}


def generated_name(prefix: str, suffix: str = "xxxxx") -> str:
    """Return the name for a `generateName`. It is cut to the length of a DNS label."""
    return prefix[: 63 - len(suffix)] + suffix


def name_errors(meta: ObjectMeta, rule: NameRule) -> Errors:
    if meta.generate_name:
        yield from names.report("metadata.generateName", rule(meta.generate_name, True))
    if meta.name or meta.generate_name:
        name = meta.name or generated_name(meta.generate_name)
        yield from names.report("metadata.name", rule(name, False))
    else:
        yield required("metadata.name", "set name or generateName")


def namespace_errors(meta: ObjectMeta) -> Errors:
    if meta.namespace:
        yield from names.report("metadata.namespace", names.label_problem(meta.namespace))
    else:
        yield required("metadata.namespace", "set it to the namespace of the pod")


def content_errors(meta: ObjectMeta, release: Release) -> Errors:
    """Yield the errors in all of the metadata but the name and the namespace."""
    if meta.generation < 0:
        yield invalid("metadata.generation", "it is negative", "leave it to the server")
    if meta.labels:
        yield from names.label_errors(meta.labels, "metadata.labels")
    if meta.annotations:
        yield from names.annotation_errors(meta.annotations, "metadata.annotations", of_user=False)
    if meta.owner_references:
        yield from _owner_errors(meta.owner_references, release)
    if meta.finalizers:
        yield from _finalizer_errors(meta.finalizers)


def change_errors(new: ObjectMeta, old: ObjectMeta) -> Errors:
    """Yield the errors in going from the stored metadata to the new."""
    if not new.resource_version:
        fix = "read the object, change it, and send its resourceVersion back"
        yield invalid("metadata.resourceVersion", "an update of this kind needs one", fix)
    added = [name for name in new.finalizers if name not in old.finalizers]
    if added and old.deletion_timestamp:
        cause = f"{listing(added)} would be added to an object that is being deleted"
        yield forbidden("metadata.finalizers", cause, "only remove finalizers now")
    for attribute, key in _IMMUTABLE.items():
        if getattr(new, attribute) != getattr(old, attribute):
            yield immutable(f"metadata.{key}")


def _owner_errors(owners: tuple[OwnerReference, ...], release: Release) -> Errors:
    has_index = Change.OWNER_ERRORS_HAVE_AN_INDEX.holds_in(release)
    for index, owner in enumerate(owners):
        field = f"metadata.ownerReferences[{index}]" if has_index else "metadata.ownerReferences"
        body = owner.to_dict()
        for key in ("apiVersion", "kind", "name", "uid"):
            if key in body:
                continue
            fix = f"copy the owner's {key}"
            if has_index:  # The same release changed the type of this error.
                yield required(f"{field}.{key}", fix)
            else:
                yield invalid(f"{field}.{key}", MISSING, fix)
        if owner.api_version.count("/") > 1 or owner.api_version.endswith("/"):
            cause = f"{quote(owner.api_version)} is not an API version"
            yield invalid(f"{field}.apiVersion", cause, 'write it like "v1" or "apps/v1"')
        if owner.kind == "Event" and owner.api_version in ("v1", "/v1"):
            yield invalid(field, "an Event cannot own anything", "name another owner")
    controllers = [owner.name for owner in owners if owner.controller]
    if len(controllers) > 1:
        cause = f"{listing(controllers)} are all marked as the controller"
        yield invalid("metadata.ownerReferences", cause, "mark only one")


def _finalizer_errors(finalizers: tuple[str, ...]) -> Errors:
    for index, name in enumerate(finalizers):
        yield from names.report("metadata.finalizers", names.qualified_name_problem(name))
        if "/" not in name and name not in _OWN_FINALIZERS:
            fix = f"write it like {quote('example.com/' + name)}"
            yield invalid(f"metadata.finalizers[{index}]", f"{quote(name)} has no domain", fix)
    if "orphan" in finalizers and "foregroundDeletion" in finalizers:
        cause = '"orphan" and "foregroundDeletion" ask for opposite things'
        yield invalid("metadata.finalizers", cause, "keep only one")
