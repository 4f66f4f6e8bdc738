"""A kubeconfig. This reads no other file, runs no plugin, and shows no token."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from k8scerts._common.text import quote, utf8
from k8scerts.cli.describe._credentials import no_certificate, own_key_flaws, who_it_is
from k8scerts.cli.describe._material import (
    Material,
    key_owner,
    loading_flaws,
    material_facts,
    read_material,
)
from k8scerts.cli.describe._verdicts import Case, Context, Described, by_client
from k8scerts.cli.output._facts import Facts
from k8scerts.lint import Code
from k8scerts.lint._internal import Client, Flaw, login_flaws, trust_flaws
from k8scerts.models._internal import dig, items_at, text_at
from k8scerts.pki import Certificate
from k8scerts.pki._internal import chain_from, is_root, pem

_CA, _CERTIFICATE, _KEY = "certificate-authority", "client-certificate", "client-key"
_FIELDS = {"cluster": (_CA,), "user": (_CERTIFICATE, _KEY)}
_HIDDEN = ("DATA+OMITTED", "REDACTED")  # what `kubectl config view` prints
_UNCHECKED = by_client("log in")._replace(good="nothing is wrong in what could be checked")


@attrs.frozen
class _Entry:
    """A cluster or a user."""

    kind: str
    name: str
    settings: Any
    embedded: dict[str, Material]

    def __str__(self) -> str:
        return f"the {self.kind} {quote(self.name)}"

    def data(self, field: str) -> str:
        return text_at(self.settings, f"{field}-data")

    def has(self, field: str) -> bool:
        return bool(self.data(field) or text_at(self.settings, field))

    def chain(self, field: str) -> list[Certificate]:
        return self.embedded[field].chain if field in self.embedded else []


def is_kubeconfig(body: Any) -> bool:
    has_entries = items_at(body, "clusters") and items_at(body, "users")
    return bool(has_entries) or (
        text_at(body, "kind") == "Config" and "/" not in text_at(body, "apiVersion")
    )


def describe_kubeconfig(body: Any, context: Context) -> Described:
    clusters, users = (_entries(body, kind) for kind in _FIELDS)
    facts = {
        "clusters": [_facts(cluster, _CA, context) for cluster in clusters],
        "users": [_user_facts(user, context) for user in users],
    }
    case = _case(body, clusters, users, context)
    return Described(facts, lambda: case)


def _entries(body: Any, kind: str) -> list[_Entry]:
    entries = [
        _Entry(kind, text_at(one, "name"), dig(one, kind), {}) for one in items_at(body, f"{kind}s")
    ]
    for entry in entries:
        for field in _FIELDS[kind]:
            if (text := entry.data(field)) and text not in _HIDDEN:
                data = pem.unbase64(utf8(text)) or utf8(text)
                wanted = "private key" if field == _KEY else "certificate"
                entry.embedded[field] = read_material(f"{field}-data", data, wanted)
    return entries


def _facts(entry: _Entry, field: str, context: Context) -> Facts:
    if material := entry.embedded.get(field):
        return {"name": entry.name} | material_facts(material, context)
    return {"name": entry.name, "fileNotRead": text_at(entry.settings, field)}


def _user_facts(user: _Entry, context: Context) -> Facts:
    has_plugin = dig(user.settings, "exec") or dig(user.settings, "auth-provider")
    return _facts(user, _CERTIFICATE, context) | {
        "privateKey": key_owner(user.embedded.get(_KEY), user.chain(_CERTIFICATE)),
        "plugin": "it has one, which was not run" if has_plugin else None,
    }


def _case(body: Any, clusters: list[_Entry], users: list[_Entry], context: Context) -> Case:
    """The verdict is on the current context. A flaw of any other entry is only a doubt."""
    contexts = {text_at(one, "name"): dig(one, "context") for one in items_at(body, "contexts")}
    current = text_at(body, "current-context")
    case = Case(by_client("log in"))
    if current and current not in contexts:
        cause = f"the current context, {quote(current)}, is not in this file"
        case.flaws.append(Flaw(Code.NOT_LOADABLE, cause, "run `kubectl config use-context`", ()))
    in_use = [*_chosen(clusters, contexts.get(current)), *_chosen(users, contexts.get(current))]
    for entry in (*clusters, *users):
        if entry.kind == "cluster":
            flaws = _cluster_flaws(entry, context)
        else:
            own = [one for one in contexts.values() if text_at(one, "user") == entry.name] or [None]
            cas = [
                ca for one in own for cluster in _chosen(clusters, one) for ca in cluster.chain(_CA)
            ]
            flaws = _user_flaws(entry, cas, context)
        found = [*_encoding_flaws(entry)]  # These keep kubectl from reading the file at all.
        found += flaws if entry in in_use else (flaw._replace(fails=()) for flaw in flaws)
        case.flaws += (flaw._replace(cause=f"{entry}: {flaw.cause}") for flaw in found)
        case.notes += (f"{entry}: {note}" for note in _notes(entry))
    if len(in_use) < len(_FIELDS) or any(len(e.embedded) < len(_FIELDS[e.kind]) for e in in_use):
        case.wording = _UNCHECKED
    return case


def _chosen(entries: list[_Entry], context: Any) -> list[_Entry]:
    if context is None:
        return entries if len(entries) == 1 else []
    return [entry for entry in entries if entry.name == text_at(context, entry.kind)]


def _encoding_flaws(entry: _Entry) -> Iterator[Flaw]:
    for field in entry.embedded:
        if pem.unbase64(utf8(entry.data(field))) is None:
            cause = f"{field}-data is not base64, so kubectl cannot load the file"
            yield Flaw(Code.NOT_LOADABLE, cause, "encode it with `base64 -w0`")
        if text_at(entry.settings, field):
            cause = f"it has both {field} and {field}-data, which kubectl refuses"
            yield Flaw(Code.NOT_LOADABLE, cause, "remove one of them", (Client.GO,))


def _cluster_flaws(cluster: _Entry, context: Context) -> Iterator[Flaw]:
    if cluster.has(_CA) and dig(cluster.settings, "insecure-skip-tls-verify") is True:
        cause = "it has a CA and insecure-skip-tls-verify, which kubectl refuses together"
        yield Flaw(Code.NOT_LOADABLE, cause, "remove insecure-skip-tls-verify", (Client.GO,))
    if trust := cluster.embedded.get(_CA):
        yield from loading_flaws(trust) if trust.chain else no_certificate(trust)
        yield from trust_flaws(trust.chain, context.now)


def _user_flaws(user: _Entry, cas: Sequence[Certificate], context: Context) -> Iterator[Flaw]:
    if user.has(_CERTIFICATE) and not user.has(_KEY):
        yield Flaw(Code.WRONG_KEY, "it has a certificate and no key", f"add {_KEY}-data")
    if not (own := user.embedded.get(_CERTIFICATE)):
        return
    if not (chain := own.chain):
        yield from no_certificate(own)
        return
    yield from loading_flaws(own)
    if key := user.embedded.get(_KEY):
        yield from own_key_flaws(own, key)
    # The file names the CA of the server. Some clusters, such as k3s, have another for clients.
    top = chain_from(chain[0], chain)[-1]
    is_named = any(one.issuer_der == ca.subject_der for one in chain for ca in cas)
    yield from login_flaws(chain, context.anchors or (cas if is_named else ()), context.now)
    if cas and not (context.anchors or is_named or (is_root(top) and top != chain[0])):
        cause = f"the certificate's issuer, {top.issuer}, is not the CA of its cluster"
        fix = "get one from this cluster; if that has a separate CA for clients, give it with --ca"
        yield Flaw(Code.UNTRUSTED_CHAIN, cause, fix, ())


def _notes(entry: _Entry) -> Iterator[str]:
    if (chain := entry.chain(_CERTIFICATE)) and chain[0].subject.common_name:
        yield who_it_is(chain[0])
    for field in _FIELDS[entry.kind]:
        if entry.data(field) in _HIDDEN:
            yield f"{field}-data is hidden; run `kubectl config view --raw` to check it"
        elif entry.has(field) and not entry.data(field):
            yield f"{field} is in another file; run `kubectl config view --flatten` to check it"
    if entry.kind == "user" and not entry.has(_CERTIFICATE):
        yield "it has no certificate, and a token or a plugin is not checked"
    if entry.kind == "cluster" and not entry.has(_CA):
        yield "it names no CA, and the system's roots are not checked"
