"""A kubeconfig. This reads no other file, runs no plugin, and shows no token.

Upstream: `DirectClientConfig.ConfirmUsable` in
staging/src/k8s.io/client-go/tools/clientcmd/client_config.go (Kubernetes), which checks only the
entries in use.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from k8scerts._common.text import quote
from k8scerts._kubeconfig import (
    CA,
    CERTIFICATE,
    FILE_FIELDS,
    KEY,
    NOT_IN_A_HEADER,
    PLUGINS,
    loading_problems,
    setting_problems,
)
from k8scerts.cli.describe._credentials import no_certificate_flaws, own_key_flaws, who_it_is
from k8scerts.cli.describe._kubeconfig_entries import HIDDEN, Entry, entries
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
_HIGHEST_PORT = 65535
# Whether these work is up to the server, or to another program.
_NOT_CHECKED = ("tls-server-name", "proxy-url", "as", *PLUGINS, "tokenFile")
_OTHER_LOGINS = ("token", "tokenFile", *PLUGINS)


def is_kubeconfig(body: Any) -> bool:
    """Return whether a document has the entries of a kubeconfig, or its kind."""
    if items_at(body, "clusters") and items_at(body, "users"):
        return True
    has_a_group = "/" in text_at(body, "apiVersion")  # Many other APIs have a kind Config too.
    return text_at(body, "kind") == "Config" and not has_a_group


def describe_kubeconfig(body: Any, context: Context) -> Described:
    clusters = entries(body, "cluster")
    users = entries(body, "user")
    facts = {
        "clusters": [_entry_facts(cluster, CA, context) for cluster in clusters],
        "users": [_user_facts(user, context) for user in users],
    }
    case = _case(body, clusters, users, context)
    return Described(facts, lambda: case)


def _entry_facts(entry: Entry, field: str, context: Context) -> Facts:
    """Return an entry's name, and the certificates of one field or the file that it names."""
    if field in entry.embedded:
        return {"name": entry.name} | material_facts(entry.embedded[field], context)
    return {"name": entry.name, "fileNotRead": entry.text(field)}


def _user_facts(user: Entry, context: Context) -> Facts:
    key_file = user.embedded.get(KEY)
    has_plugin = any(user.has(plugin) for plugin in PLUGINS)
    return _entry_facts(user, CERTIFICATE, context) | {
        "privateKey": key_fact(key_file, user.chain(CERTIFICATE)) if key_file else None,
        "plugin": "it has one, which was not run" if has_plugin else None,
    }


def _case(body: Any, clusters: list[Entry], users: list[Entry], context: Context) -> Case:
    """Return the case for the current context. A flaw of any other entry is only a doubt."""
    case = Case(by_client("log in"))
    for problem in loading_problems(body):
        cause = f"{problem.cause}, so kubectl cannot load the file"
        case.flaws.append(_kubectl_refuses(cause, problem.fix))

    current_context = _current_context(body, case)
    current_cluster = _entry_in_use(clusters, "cluster", current_context, case)
    current_user = _entry_in_use(users, "user", current_context, case)
    server_cas = current_cluster.chain(CA) if current_cluster else []

    for cluster in clusters:
        flaws = [
            *_setting_flaws(cluster),
            *_server_flaws(cluster, current_user),
            *_ca_flaws(cluster, context.now),
        ]
        case.flaws += _of_entry(cluster, flaws, is_in_use=cluster is current_cluster)
    for user in users:
        is_in_use = user is current_user
        flaws = [
            *_setting_flaws(user),
            *_login_setting_flaws(user),
            *_certificate_flaws(user, server_cas if is_in_use else [], context),
        ]
        case.flaws += _of_entry(user, flaws, is_in_use=is_in_use)
        chain = user.chain(CERTIFICATE)
        if chain and chain[0].subject.common_name:
            case.notes.append(f"{user}: {who_it_is(chain[0])}")
    for entry in (current_user, current_cluster):
        if entry:
            case.unchecked += [
                f"{entry}: {note}" for note in _unchecked(entry, server_cas, context)
            ]
    return case


def _of_entry(entry: Entry, flaws: list[Flaw], *, is_in_use: bool) -> Iterator[Flaw]:
    """Yield the flaws with their entry's name. They are only doubts if the entry is not in use.

    Damaged base64 is the exception: it keeps kubectl from loading the file, wherever it stands.
    """
    fatal: list[Flaw] = []
    for material in entry.embedded.values():
        if material.not_base64:
            fatal += loading_flaws(material)
    for flaw in (*fatal, *flaws):
        if not is_in_use and flaw not in fatal:
            flaw = flaw.as_doubt()
        yield flaw._replace(cause=f"{entry}: {flaw.cause}")


def _kubectl_refuses(cause: str, fix: str) -> Flaw:
    """Return a flaw that is sure only for Go. Other clients read a kubeconfig in their own ways."""
    return Flaw(Code.NOT_LOADABLE, cause, fix, fails=(Client.GO,), unsure=EVERY_CLIENT)


def _current_context(body: Any, case: Case) -> Entry | None:
    """Return the context to judge, if any. If the file does not give one, tell the case so."""
    contexts = entries(body, "context")
    name = text_at(body, "current-context")
    if not name:
        case.unchecked.append("it has no current-context, so kubectl needs --context to use it")
        return _only(contexts)
    current = _by_name(contexts, name)
    if current is None:
        cause = f"the current context, {quote(name)}, is not in this file"
        fix = "run `kubectl config use-context`"
        case.flaws.append(Flaw(Code.NOT_LOADABLE, cause, fix, fails=()))
    return current


def _entry_in_use(
    candidates: list[Entry], kind: str, current_context: Entry | None, case: Case
) -> Entry | None:
    """Return the cluster or the user to judge, if any. If it is missing, tell the case so."""
    if current_context is None:
        return _only(candidates)
    name = current_context.text(kind)
    entry = _by_name(candidates, name)
    if not name:
        case.unchecked.append(f"{current_context} names no {kind}")
    elif entry is None:
        case.unchecked.append(
            f"{current_context} names the {kind} {quote(name)}, which is not in this file; it "
            "works only if another file in KUBECONFIG has it"
        )
    return entry


def _by_name(candidates: list[Entry], name: str) -> Entry | None:
    for entry in candidates:
        if entry.name == name:
            return entry
    return None


def _only(candidates: list[Entry]) -> Entry | None:
    """Return the entry if there is just one, since then no other can be meant."""
    return candidates[0] if len(candidates) == 1 else None


def _setting_flaws(entry: Entry) -> Iterator[Flaw]:
    for problem in setting_problems(entry):
        yield _kubectl_refuses(problem.cause, problem.fix)


def _server_flaws(cluster: Entry, user: Entry | None) -> Iterator[Flaw]:
    server = cluster.text("server")
    if not server:
        yield Flaw(Code.NOT_LOADABLE, "it has no server", "add `server: https://HOST:PORT`")
        return
    if not server.lower().startswith("https://") and user and user.has(CERTIFICATE):
        cause = "its server does not begin with https://, so no certificate is sent"
        yield Flaw(Code.NOT_LOADABLE, cause, "write `server: https://HOST:PORT`")
    address = _PLAIN_SERVER.fullmatch(server)
    if address and address["port"] and not 1 <= int(address["port"]) <= _HIGHEST_PORT:
        cause = f"its server's port is not from 1 to {_HIGHEST_PORT}"
        yield Flaw(Code.NOT_LOADABLE, cause, "correct it")


def _ca_flaws(cluster: Entry, now: datetime) -> Iterator[Flaw]:
    """Yield the flaws of the CAs that are embedded in a cluster."""
    trust = cluster.embedded.get(CA)
    if trust is None:
        return
    if not trust.chain:
        yield from no_certificate_flaws(trust)
        return
    yield from loading_flaws(trust)
    yield from trust_flaws(trust.chain, now)
    if not any(is_root(ca) for ca in trust.chain):
        cause = "none of its CAs is a root, and by default OpenSSL accepts only a root"
        yield Flaw(Code.GO_ONLY, cause, "add the root too", fails=(Client.OPENSSL,))


def _has_another_login(user: Entry) -> bool:
    return any(user.has(field) for field in _OTHER_LOGINS)


def _login_setting_flaws(user: Entry) -> Iterator[Flaw]:
    """Yield a flaw for a token that cannot be sent, and for half of a certificate and its key."""
    if NOT_IN_A_HEADER.search(user.text("token")) and not user.has("tokenFile"):
        cause = "its token has a line break or a control character, which kubectl cannot send"
        yield _kubectl_refuses(cause, "write the token on one line, with no `|` before it")
    if user.has(CERTIFICATE) and not user.has(KEY):
        yield Flaw(Code.WRONG_KEY, "it has a certificate and no key", f"add {KEY}-data")
    if user.has(KEY) and not user.has(CERTIFICATE):
        fix = f"fill in {CERTIFICATE}-data; was it read before the request was issued?"
        flaw = Flaw(Code.NOT_LOADABLE, "it has a key and no certificate", fix)
        yield flaw.as_doubt() if _has_another_login(user) else flaw


def _certificate_flaws(
    user: Entry, server_cas: Sequence[Certificate], context: Context
) -> Iterator[Flaw]:
    """Yield the flaws of the certificate and the key that are embedded in a user."""
    own = user.embedded.get(CERTIFICATE)
    if own is None:
        return
    chain = own.chain
    if not chain:
        yield from no_certificate_flaws(own)
        return
    yield from loading_flaws(own)
    if KEY in user.embedded:
        yield from own_key_flaws(own, user.embedded[KEY])
    for flaw in login_flaws(chain, _client_cas(chain, server_cas, context), context.now):
        # If the server refuses a certificate, it tries the token. An unusable key never gets
        # that far.
        may_fall_back = _has_another_login(user) and flaw.code != Code.UNUSABLE_KEY
        if flaw.fails and may_fall_back:
            cause = f"{flaw.cause}, so the server goes on to the token, which was not checked"
            yield flaw.as_doubt()._replace(cause=cause)
        else:
            yield flaw


def _client_cas(
    chain: Sequence[Certificate], server_cas: Sequence[Certificate], context: Context
) -> Sequence[Certificate]:
    """Return the CAs with which the server verifies clients, or none if they are not known.

    The file has only the CAs of the server. Some clusters, such as k3s, have another for clients.
    So the server's CAs count only if the chain names one of them as an issuer.
    """
    if context.anchors:
        return context.anchors
    issuer_names = {certificate.issuer_der for certificate in chain}
    if any(ca.subject_der in issuer_names for ca in server_cas):
        return server_cas
    return ()


def _unchecked(entry: Entry, server_cas: Sequence[Certificate], context: Context) -> Iterator[str]:
    """Yield a note for each part of an entry that cannot be judged from the file."""
    for field in FILE_FIELDS[entry.kind]:
        if entry.text(f"{field}-data") in HIDDEN:
            yield f"{field}-data is hidden; run `kubectl config view --raw` to check it"
        elif entry.text(field) and not entry.text(f"{field}-data"):
            yield f"{field} is in another file; run `kubectl config view --flatten` to check it"
    if entry.kind == "user" and not entry.has(CERTIFICATE):
        yield "it has no certificate, and a token or a plugin is not checked"
    chain = entry.chain(CERTIFICATE)
    if chain and not _client_cas(chain, server_cas, context):
        yield (
            f"the certificate's issuer, {chain[-1].issuer}, is not a CA in this file; give the CA "
            "of the cluster's clients with --ca"
        )
    if entry.kind == "cluster" and not entry.has(CA):
        yield "it names no CA, and the system's roots are not checked"
    server = entry.text("server")
    if server and not _PLAIN_SERVER.fullmatch(server):
        yield "its server is not a plain https://HOST:PORT, so it was not checked"
    for field in _NOT_CHECKED:
        if entry.has(field):
            yield f"{field} is not checked"
