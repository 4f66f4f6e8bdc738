"""The rules of a PodCertificateRequest's status.

Kubernetes stops at the first step that finds an error, so these rules do too.

Upstream: `ValidatePodCertificateRequestStatusUpdate` in
pkg/apis/certificates/validation/validation.go, and `ValidateConditions` in
staging/src/k8s.io/apimachinery/pkg/apis/meta/v1/validation/validation.go (Kubernetes).
"""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta

from k8scerts._common.text import quote, size, utf8
from k8scerts._common.time import format_duration, format_time
from k8scerts.errors import FieldError, PkiError
from k8scerts.models import ConditionType, PCRCondition, PCRStatus, PodCertificateRequest
from k8scerts.models._internal import DECISIONS, DEFAULT_MAX_EXPIRATION_SECONDS
from k8scerts.pki import AlternativeNames, Certificate
from k8scerts.pki._internal import is_mail_address, pem
from k8scerts.validation import _names as names
from k8scerts.validation._csr import STATUSES
from k8scerts.validation._errors import (
    Errors,
    duplicate,
    invalid,
    not_supported,
    required,
    too_long,
)
from k8scerts.validation._pcr_spec import KEY, STUB
from k8scerts.validation._pem import certificates_in, no_block
from k8scerts.validation._releases import DEFAULT_RELEASE, Change, Release

SHORTEST_POD_LIFE = timedelta(hours=1)
REFRESH_MARGIN = timedelta(minutes=10)
LONGEST_MESSAGE = 32768
LONGEST_REASON = 1024
REASON = re.compile("[A-Za-z][A-Za-z0-9_,:]*+(?<![,:])")
MOST_CHAIN_BYTES = 100 * 1024

_CLOCK_SKEW = timedelta(minutes=5)
_CHAIN = "status.certificateChain"


def pod_status_errors(
    pcr: PodCertificateRequest,
    stored: PCRStatus,
    now: datetime | None,
    release: Release = DEFAULT_RELEASE,
) -> list[FieldError]:
    """Return the errors in going from the stored status to the request's.

    Args:
        now: The server's time. With None, the leaf may start at any time.
    """
    status = pcr.status
    if errors := list(condition_errors(status.conditions, release)):
        return errors
    if final := _final_condition(stored):
        if status == stored:
            return []
        cause = f"the request is already {final.type}"
        return [invalid("status", cause, "leave its status as it is")]
    if not pcr.decision:
        if status == stored:
            return []
        cause = "it changes with no Issued, Denied or Failed condition"
        return [invalid("status", cause, "add one in the same write")]
    if pcr.decision.type == ConditionType.ISSUED:
        return _issuance_errors(pcr, now, release)
    if status.certificate_chain or status.not_before or status.begin_refresh_at or status.not_after:
        cause = f"the request is {pcr.decision.type}, yet has a chain or times"
        return [invalid("status", cause, "send the condition alone")]
    return []


def _final_condition(status: PCRStatus) -> PCRCondition | None:
    for condition in status.conditions:
        if condition.type in DECISIONS and condition.status == "True":
            return condition
    return None


def condition_errors(conditions: Iterable[PCRCondition], release: Release) -> Errors:
    """Yield the errors in a PCR's conditions, as they stand."""
    has_required = Change.POD_CONDITIONS_HAVE_REQUIRED_FIELDS.holds_in(release)
    seen: set[str] = set()
    for index, condition in enumerate(conditions):
        field = f"status.conditions[{index}]"
        if condition.type in seen:
            yield duplicate(field if has_required else f"{field}.type", condition.type)
        if condition.type in DECISIONS and not seen.isdisjoint(DECISIONS):
            cause = f"{condition.type} is a second decision"
            yield invalid(f"{field}.type", cause, "keep one of Issued, Denied and Failed")
        seen.add(condition.type)
        yield from _type_and_status_errors(condition, field, has_required)
        yield from _detail_errors(condition, field)


def _type_and_status_errors(condition: PCRCondition, field: str, has_required: bool) -> Errors:
    """Yield the errors in a condition's type and status. One field may get two.

    Args:
        has_required: The release reports an empty field as Required, and not as a wrong value.
    """
    kind, status = condition.type, condition.status
    if kind not in DECISIONS:
        yield not_supported(f"{field}.type", kind, DECISIONS)
    if not kind and has_required:
        yield required(f"{field}.type", "name the decision")
    else:
        yield from names.report(f"{field}.type", names.qualified_name_problem(kind))

    if not status and has_required:
        yield required(f"{field}.status", 'set it to "True"')
        is_unknown = False
    else:
        is_unknown = status not in STATUSES
    if is_unknown or (kind in DECISIONS and status != "True"):
        yield not_supported(f"{field}.status", status, (), 'a decision is "True" or absent')


def _detail_errors(condition: PCRCondition, field: str) -> Errors:
    reason = condition.reason
    if condition.observed_generation < 0:
        yield invalid(f"{field}.observedGeneration", "it is negative", "leave it out")
    if not condition.last_transition_time:
        yield required(f"{field}.lastTransitionTime", "set it: the server fills in nothing here")
    if not reason:
        yield required(f"{field}.reason", 'give one word, such as "UnsupportedKeyType"')
    elif not REASON.fullmatch(reason):
        fix = "write one CamelCase word, and put the sentence in message"
        yield invalid(f"{field}.reason", f"{quote(reason)} is not a reason", fix)
    if size(reason) > LONGEST_REASON:
        yield too_long(f"{field}.reason", size(reason), LONGEST_REASON)
    if size(condition.message) > LONGEST_MESSAGE:
        yield too_long(f"{field}.message", size(condition.message), LONGEST_MESSAGE)


def _issuance_errors(
    pcr: PodCertificateRequest, now: datetime | None, release: Release
) -> list[FieldError]:
    data = utf8(pcr.status.certificate_chain)
    if len(data) > MOST_CHAIN_BYTES:
        return [too_long(_CHAIN, len(data), MOST_CHAIN_BYTES)]
    blocks = pem.blocks(data)
    first_block = next(blocks, None)
    if first_block is None:
        return [no_block(data, _CHAIN, "certificate")]
    found = certificates_in(first_block, _CHAIN, headers_pass=True)
    if isinstance(found, FieldError):
        return [found]

    (leaf,) = found
    if errors := list(_leaf_errors(pcr, leaf, release)):
        return errors
    if error := next(_time_errors(pcr, leaf, now), None):
        return [error]
    for block in blocks:
        found = certificates_in(block, _CHAIN, headers_pass=True)
        if isinstance(found, FieldError):
            return [found]
    return []


def _leaf_errors(pcr: PodCertificateRequest, leaf: Certificate, release: Release) -> Errors:
    if Change.POD_LEAF_NAMES_ARE_CHECKED.holds_in(release):
        yield from leaf_name_errors(leaf.alternative_names)
    if errors := list(_key_errors(pcr, leaf)):
        yield from errors
    else:
        yield from _missing_times(pcr.status)


def leaf_name_errors(leaf_names: AlternativeNames) -> Errors:
    for name in leaf_names.dns_names:
        if not all(name.split(".")):
            cause = f"the leaf's DNS name {quote(name)} has an empty label"
            yield invalid(_CHAIN, cause, "issue it with no leading, trailing or doubled dot")
    for address in leaf_names.email_addresses:
        if not is_mail_address(address):
            cause = f"the leaf's email address {quote(address)} is malformed"
            yield invalid(_CHAIN, cause, "issue it with one address like ops@example.com")


def _key_errors(pcr: PodCertificateRequest, leaf: Certificate) -> Errors:
    try:
        wanted = pcr.key
    except PkiError as error:
        field = STUB if pcr.spec.stub_pkcs10_request else KEY
        yield invalid(field, f"the request's key is unusable: {error}", "fail the request")
        return
    if leaf.key != wanted:
        cause = f"the first certificate ({leaf}) is not for the requested key"
        yield invalid(_CHAIN, cause, "put the leaf first, and issue it to the key in the spec")


def _missing_times(status: PCRStatus) -> Errors:
    for key, moment, fix in (
        ("notBefore", status.not_before, "copy it from the leaf"),
        ("notAfter", status.not_after, "copy it from the leaf"),
        ("beginRefreshAt", status.begin_refresh_at, "set it to about half the leaf's life"),
    ):
        if not moment:
            yield required(f"status.{key}", fix)


def _time_errors(pcr: PodCertificateRequest, leaf: Certificate, now: datetime | None) -> Errors:
    status, start, end = pcr.status, leaf.not_before, leaf.not_after
    if status.not_before != start:
        yield _unlike_the_leaf("status.notBefore", start)
    if now and abs(start - now) >= _CLOCK_SKEW:
        skew = format_duration(abs(start - now))
        cause = f"{format_time(start)} is {skew} from the server's clock"
        yield invalid("status.notBefore", cause, "backdate by well under 5 minutes")
    if status.not_after != end:
        yield _unlike_the_leaf("status.notAfter", end)
    seconds = pcr.spec.max_expiration_seconds
    if seconds is None:
        seconds = DEFAULT_MAX_EXPIRATION_SECONDS
    longest = timedelta(seconds=seconds)
    if not SHORTEST_POD_LIFE <= end - start <= longest:
        cause = f"the leaf lives {format_duration(end - start)}, counted from its notBefore"
        yield invalid(_CHAIN, cause, f"issue it for between 1h and {format_duration(longest)}")
    refresh = status.begin_refresh_at
    if refresh and min(refresh - start, end - refresh) < REFRESH_MARGIN:
        cause = f"{format_time(refresh)} is not 10 minutes inside both ends of the leaf's life"
        yield invalid("status.beginRefreshAt", cause, "set it to about half the leaf's life")


def _unlike_the_leaf(field: str, moment: datetime) -> FieldError:
    cause = f"it differs from the leaf's {format_time(moment)}"
    return invalid(field, cause, "copy it from the leaf, with no fraction of a second")
