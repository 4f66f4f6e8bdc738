"""A kubeconfig. This reads no other file, runs no plugin, and shows no token.

What kubectl refuses in the entries that it uses follows `ConfirmUsable` in
staging/src/k8s.io/client-go/tools/clientcmd/validation.go.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from k8scerts._common.text import quote
from k8scerts.cli.describe._credentials import no_certificate, own_key_flaws, who_it_is
from k8scerts.cli.describe._kubeconfig_file import (
    CA,
    CERTIFICATE,
    FILE_FIELDS,
    HIDDEN,
    KEY,
    Entry,
    entries,
    loading_problems,
)
from k8scerts.cli.describe._material import key_fact, loading_flaws, material_facts
from k8scerts.cli.describe._verdicts import Case, Context, Described, by_client
from k8scerts.cli.output._facts import Facts
from k8scerts.lint import Code
from k8scerts.lint._internal import EVERY_CLIENT, Client, Flaw, login_flaws, trust_flaws
from k8scerts.models._internal import items_at, text_at
from k8scerts.pki import Certificate
from k8scerts.pki._internal import is_root

_PLAIN_SERVER = re.compile(
    r"https://(?:[\w.-]+|\[[0-9a-f:.]+\])(?::(?P<port>[0-9]{1,5}))?/?", re.IGNORECASE | re.ASCII
)
# HTTP allows a tab in a header, and no other control character (RFC 9110, section 5.5).
_NOT_IN_A_HEADER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
# Whether these work is up to the server, or to another program.
_NOT_CHECKED = ("tls-server-name", "proxy-url", "as", "exec", "auth-provider", "tokenFile")
_EXCLUSIVE = ((CA, "insecure-skip-tls-verify"), ("token", "username"), ("token", "password"))
_NEEDS = {"as-groups": "as", "as-uid": "as", "as-user-extra": "as"}
_OTHER_LOGINS = ("token", "tokenFile", "exec", "auth-provider")


def is_kubeconfig(body: Any) -> bool:
    has_entries = items_at(body, "clusters") and items_at(body, "users")
    return bool(has_entries) or (
        text_at(body, "kind") == "Config" and "/" not in text_at(body, "apiVersion")
    )


def describe_kubeconfig(body: Any, context: Context) -> Described:
    clusters, users = entries(body, "cluster"), entries(body, "user")
    facts = {
        "clusters": [_facts(cluster, CA, context) for cluster in clusters],
        "users": [_user_facts(user, context) for user in users],
    }
    case = _case(body, clusters, users, context)
    return Described(facts, lambda: case)


def _facts(entry: Entry, field: str, context: Context) -> Facts:
    if material := entry.embedded.get(field):
        return {"name": entry.name} | material_facts(material, context)
    return {"name": entry.name, "fileNotRead": entry.text(field)}


def _user_facts(user: Entry, context: Context) -> Facts:
    has_plugin = user.has("exec") or user.has("auth-provider")
    return _facts(user, CERTIFICATE, context) | {
        "privateKey": key_fact(user.embedded.get(KEY), user.chain(CERTIFICATE)),
        "plugin": "it has one, which was not run" if has_plugin else None,
    }


def _case(body: Any, clusters: list[Entry], users: list[Entry], context: Context) -> Case:
    """The verdict is on the current context. A flaw of any other entry is only a doubt."""
    case = Case(by_client("log in"))
    for cause, fix, *_ in loading_problems(body):
        case.flaws.append(_kubectl_refuses(f"{cause}, so kubectl cannot load the file", fix))
    contexts = entries(body, "context")
    current = _current_context(body, contexts, case)
    cluster = _in_use(clusters, "cluster", current, case)
    user = _in_use(users, "user", current, case)
    cas = cluster.chain(CA) if cluster else []
    for entry in clusters:
        flaws = [*_setting_flaws(entry), *_cluster_flaws(entry, user, context)]
        case.flaws += _of_entry(entry, flaws, is_in_use=entry is cluster)
    for entry in users:
        flaws = [*_setting_flaws(entry), *_user_flaws(entry, cas if entry is user else [], context)]
        case.flaws += _of_entry(entry, flaws, is_in_use=entry is user)
        if (chain := entry.chain(CERTIFICATE)) and chain[0].subject.common_name:
            case.notes.append(f"{entry}: {who_it_is(chain[0])}")
    for entry in filter(None, (user, cluster)):
        case.unchecked += (f"{entry}: {note}" for note in _unchecked(entry, cas, context))
    return case


def _of_entry(entry: Entry, flaws: list[Flaw], *, is_in_use: bool) -> Iterator[Flaw]:
    """Damaged base64 keeps kubectl from loading the file, even in an entry that it does not use."""
    damaged = (material for material in entry.embedded.values() if material.not_base64)
    fatal = [flaw for material in damaged for flaw in loading_flaws(material)]
    for flaw in (*fatal, *flaws):
        weighed = flaw if is_in_use or flaw in fatal else flaw.as_doubt()
        yield weighed._replace(cause=f"{entry}: {flaw.cause}")


def _kubectl_refuses(cause: str, fix: str) -> Flaw:
    """Other clients read a kubeconfig each in its own way."""
    return Flaw(Code.NOT_LOADABLE, cause, fix, (Client.GO,), unsure=EVERY_CLIENT)


def _current_context(body: Any, contexts: list[Entry], case: Case) -> Entry | None:
    name = text_at(body, "current-context")
    found = next((context for context in contexts if context.name == name), None)
    if not name:
        case.unchecked.append("it has no current-context, so kubectl needs --context to use it")
        return contexts[0] if len(contexts) == 1 else None
    if not found:
        cause = f"the current context, {quote(name)}, is not in this file"
        case.flaws.append(Flaw(Code.NOT_LOADABLE, cause, "run `kubectl config use-context`", ()))
    return found


def _in_use(candidates: list[Entry], kind: str, current: Entry | None, case: Case) -> Entry | None:
    if not current:
        return candidates[0] if len(candidates) == 1 else None
    name = current.text(kind)
    found = next((entry for entry in candidates if entry.name == name), None)
    if not name:
        case.unchecked.append(f"{current} names no {kind}")
    elif not found:
        lack = f"{current} names the {kind} {quote(name)}, which is not in this file"
        case.unchecked.append(f"{lack}; it works only if another file in KUBECONFIG has it")
    return found


def _setting_flaws(entry: Entry) -> Iterator[Flaw]:
    pairs = [pair for pair in _EXCLUSIVE if all(map(entry.has, pair))]
    for field in FILE_FIELDS[entry.kind]:
        if entry.text(field) and entry.text(f"{field}-data"):
            pairs.append((field, f"{field}-data"))
    for first, second in pairs:
        cause = f"it has both {first} and {second}, which kubectl refuses"
        yield _kubectl_refuses(cause, "remove one of them")
    for field, needed in _NEEDS.items():
        if entry.has(field) and not entry.has(needed):
            yield _kubectl_refuses(
                f"it has {field} without {needed}", f"add {needed}, or remove it"
            )


def _cluster_flaws(cluster: Entry, user: Entry | None, context: Context) -> Iterator[Flaw]:
    server = cluster.text("server")
    if not server:
        yield Flaw(Code.NOT_LOADABLE, "it has no server", "add `server: https://HOST:PORT`")
    elif not server.lower().startswith("https://") and user and user.has(CERTIFICATE):
        cause = "its server does not begin with https://, so no certificate is sent"
        yield Flaw(Code.NOT_LOADABLE, cause, "write `server: https://HOST:PORT`")
    address = _PLAIN_SERVER.fullmatch(server)
    if address and address["port"] and not 0 < int(address["port"]) <= 65535:
        yield Flaw(Code.NOT_LOADABLE, "its server's port is not from 1 to 65535", "correct it")
    if trust := cluster.embedded.get(CA):
        yield from loading_flaws(trust) if trust.chain else no_certificate(trust)
        yield from trust_flaws(trust.chain, context.now)
        if trust.chain and not any(map(is_root, trust.chain)):
            cause = "none of its CAs is a root, and by default OpenSSL accepts only a root"
            yield Flaw(Code.GO_ONLY, cause, "add the root too", (Client.OPENSSL,))


def _user_flaws(user: Entry, cas: Sequence[Certificate], context: Context) -> Iterator[Flaw]:
    has_another_login = any(map(user.has, _OTHER_LOGINS))
    if _NOT_IN_A_HEADER.search(user.text("token")) and not user.has("tokenFile"):
        cause = "its token has a line break or a control character, which kubectl cannot send"
        yield _kubectl_refuses(cause, "write the token on one line, with no `|` before it")
    if user.has(CERTIFICATE) and not user.has(KEY):
        yield Flaw(Code.WRONG_KEY, "it has a certificate and no key", f"add {KEY}-data")
    if user.has(KEY) and not user.has(CERTIFICATE):
        fix = f"fill in {CERTIFICATE}-data; was it read before the request was issued?"
        flaw = Flaw(Code.NOT_LOADABLE, "it has a key and no certificate", fix)
        yield flaw.as_doubt() if has_another_login else flaw
    if not (own := user.embedded.get(CERTIFICATE)):
        return
    if not (chain := own.chain):
        yield from no_certificate(own)
        return
    yield from loading_flaws(own)
    if key := user.embedded.get(KEY):
        yield from own_key_flaws(own, key)
    for flaw in login_flaws(chain, _client_cas(chain, cas, context), context.now):
        if has_another_login and flaw.code != Code.UNUSABLE_KEY:
            cause = f"{flaw.cause}, so the server goes on to the token, which was not checked"
            yield flaw.as_doubt()._replace(cause=cause) if flaw.fails else flaw
        else:
            yield flaw


def _client_cas(
    chain: Sequence[Certificate], cas: Sequence[Certificate], context: Context
) -> Sequence[Certificate]:
    """The file names the CA of the server. Some clusters, such as k3s, have another for clients."""
    is_named = any(link.issuer_der == ca.subject_der for link in chain for ca in cas)
    return context.anchors or (cas if is_named else ())


def _unchecked(entry: Entry, cas: Sequence[Certificate], context: Context) -> Iterator[str]:
    for field in FILE_FIELDS[entry.kind]:
        if entry.text(f"{field}-data") in HIDDEN:
            yield f"{field}-data is hidden; run `kubectl config view --raw` to check it"
        elif entry.text(field) and not entry.text(f"{field}-data"):
            yield f"{field} is in another file; run `kubectl config view --flatten` to check it"
    if entry.kind == "user" and not entry.has(CERTIFICATE):
        yield "it has no certificate, and a token or a plugin is not checked"
    if (chain := entry.chain(CERTIFICATE)) and not _client_cas(chain, cas, context):
        yield (
            f"the certificate's issuer, {chain[-1].issuer}, is not a CA in this file; give the CA "
            "of the cluster's clients with --ca"
        )
    if entry.kind == "cluster" and not entry.has(CA):
        yield "it names no CA, and the system's roots are not checked"
    if entry.text("server") and not _PLAIN_SERVER.fullmatch(entry.text("server")):
        yield "its server is more or less than https://HOST:PORT, which is not checked"
    yield from (f"{field} is not checked" for field in _NOT_CHECKED if entry.has(field))
