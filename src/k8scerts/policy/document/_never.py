"""The names that no rule of a document may give."""

from collections.abc import Iterator
from ipaddress import ip_network
from itertools import product

import attrs

from k8scerts._common.text import quote
from k8scerts.pki._internal import parse_lenient_ip
from k8scerts.policy._answers import Template
from k8scerts.policy._networks import is_inside
from k8scerts.policy._patterns import covers
from k8scerts.policy.document._requesters import is_among


@attrs.frozen(kw_only=True)
class Never:
    """The patterns under `never`. Users are common names, and groups are organizations."""

    users: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    dns_names: tuple[str, ...] = ()
    email_addresses: tuple[str, ...] = ()
    uris: tuple[str, ...] = ()
    ip_networks: tuple[str, ...] = ()

    def faults(self, template: Template) -> Iterator[str]:
        """Yield a reason to refuse for each barred name in the template."""
        for kind, name in self._barred(template):
            yield f"the policy never gives the {kind} {quote(name)}"

    def _barred(self, template: Template) -> Iterator[tuple[str, str]]:
        names, common_name = template.alternative_names, template.subject.common_name
        if is_among(common_name, self.users):
            yield "user", common_name
        for group in template.subject.organizations:
            if is_among(group, self.groups):
                yield "group", group
        # Some clients still match a host against the common name.
        for name in filter(None, [*names.dns_names, common_name]):
            if any(_covers_host(name, pattern) for pattern in self.dns_names):
                yield "DNS name", name
        for address in names.email_addresses:
            spellings = product({address, _unquoted(address)}, self.email_addresses)
            if any(covers("email", spelling, pattern) for spelling, pattern in spellings):
                yield "email address", address
        for uri in names.uris:
            if any(covers("uri", uri, pattern) for pattern in self.uris):
                yield "URI", uri
        for ip in filter(None, [*names.ip_addresses, parse_lenient_ip(common_name)]):
            if is_inside(ip, map(ip_network, self.ip_networks)):
                yield "IP address", str(ip)


NOTHING_BARRED = Never()


def _covers_host(name: str, pattern: str) -> bool:
    """Return whether a client would take the name for one that the pattern bars."""
    label, dot, domain = name.lower().removesuffix(".").partition(".")
    if "*" in label:
        # Go takes a star that is the whole first label. OpenSSL also takes `kube*` and `*netes`.
        barred_label = pattern.lower().partition(".")[0]
        if not _can_meet(label, barred_label):
            return False
        label = barred_label.replace("*", "a")
    return covers("dns", label + dot + domain, pattern)


def _can_meet(wildcard: str, barred: str) -> bool:
    """Return whether some label fits both. The first has a star, and the second may have one."""
    start, *_, end = wildcard.split("*")
    if "*" not in barred:
        return barred.startswith(start) and barred[len(start) :].endswith(end)
    barred_start, *_, barred_end = barred.split("*")
    starts_agree = start.startswith(barred_start) or barred_start.startswith(start)
    return starts_agree and (end.endswith(barred_end) or barred_end.endswith(end))


def _unquoted(address: str) -> str:
    """Go reads `"root"@corp.example` as the mailbox root."""
    return address.replace('"', "").replace("\\", "")
