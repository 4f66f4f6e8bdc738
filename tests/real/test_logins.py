"""The controller's login, beside a real kubectl with the same files and the same environment."""

import asyncio
import json
import os
import shutil
import subprocess
from typing import NamedTuple

import aiohttp
import pytest
import yaml

from k8scerts import K8sCertsError
from k8scerts.controller._api import Api
from k8scerts.controller._errors import RefusalError
from k8scerts.controller.login._login import Login
from tests.support import kubeconfigs, plugins
from tests.support.control_plane import installed_release
from tests.support.programs import free_ports
from tests.support.relays import Relay

pytestmark = pytest.mark.skipif(installed_release().minor < 34, reason="older ones differ a little")
WHO_AM_I = "/apis/authentication.k8s.io/v1/selfsubjectreviews"
REVIEW = {"apiVersion": "authentication.k8s.io/v1", "kind": "SelfSubjectReview"}
# kubectl logs in with these. We refuse them, and say why.
REFUSED = {"key-rsa-1024": "key too small"}


class Scene:
    """The files and the environment of one case. It starts with no kubeconfig."""

    def __init__(self, plane, folder, proxy, issuer):
        self.lab, self.folder, self.proxy, self.issuer = plane.lab, folder, proxy, issuer
        self.admin, self.node = plane.lab.token, plane.node_token
        self.env = {}

    def write(self, name, content):
        (file := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        content = json.dumps(content) if isinstance(content, dict) else content
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(file)

    def config(self, user=None, name="main", **cluster):
        """Return a kubeconfig whose entries all have this name. None takes a field out."""
        sound = kubeconfigs.sound(self.lab)
        changes = {field.replace("_", "-"): value for field, value in cluster.items()}
        entries = {
            "cluster": sound["clusters"][0]["cluster"] | changes,
            "user": user or {"token": self.admin},
            "context": {"cluster": name, "user": name},
        }
        lists = {f"{kind}s": [{"name": name, kind: entry}] for kind, entry in entries.items()}
        return sound | lists | {"current-context": name}

    def export(self, *contents):
        files = [self.write(f"{number}/config", text) for number, text in enumerate(contents)]
        self.env["KUBECONFIG"] = os.pathsep.join(files)

    def user(self, user, **files):
        for name, content in files.items():
            self.write(f"0/{name}", content)
        self.export(self.config(user))

    def plugin(self, *answers, beside=(), **settings):
        (self.folder / "0").mkdir(exist_ok=True)
        self.user(plugins.plugin(self.folder / "0", *answers, **settings) | dict(beside))

    def proxied(self, cluster=(), **env):
        """0.0.0.0 leads to loopback, though it does not count as loopback."""
        port = self.lab.server_url.rpartition(":")[2]
        usual = {"server": f"https://0.0.0.0:{port}", "tls_server_name": kubeconfigs.SERVER_NAME}
        facts = {"proxy": self.proxy.address, "port": port}
        cluster = {field: text.format(**facts) for field, text in dict(cluster).items()}
        self.export(self.config(**usual | cluster))
        self.env |= {name: text.format(**facts) for name, text in env.items()}

    @property
    def certificate(self):
        client = self.lab.client
        pair = client.certificate_pem.decode(), client.key_pem.decode()
        return dict(zip(("clientCertificateData", "clientKeyData"), pair, strict=True))


def token(s):
    return {"status": {"token": s.node}}


def as_node(s, name="main"):
    return s.config({"token": s.node}, name)


def with_a_missing_file(s):
    s.export(as_node(s))
    s.env["KUBECONFIG"] = os.pathsep.join([str(s.folder / "absent"), "", s.env["KUBECONFIG"]])


def with_a_relative_name(s):
    s.write("work/config", as_node(s))
    s.env["KUBECONFIG"] = "config"


def with_a_ca_file_in_the_second_file(s):
    s.write("1/ca.crt", s.lab.ca_pem)
    second = s.config(certificate_authority="ca.crt", certificate_authority_data=None)
    s.export(as_node(s) | {"clusters": []}, second)


def with_cluster_info(s):
    extension = {"name": "client.authentication.k8s.io/exec", "extension": {"audience": "a"}}
    user = plugins.plugin(s.folder, token(s), provideClusterInfo=True)
    s.export(s.config(user, tls_server_name=kubeconfigs.SERVER_NAME, extensions=[extension]))


def oidc(**config):
    return lambda s: s.user(plugins.oidc_user(s.issuer.url, **config))


EXPIRED = plugins.web_token(1)
PROXY = "http://{proxy}"
SCENES = {
    # Which file
    "none": lambda s: None,
    "at-home": lambda s: s.write("home/.kube/config", as_node(s)),
    "variable-before-home": lambda s: (
        s.write("home/.kube/config", s.config()),
        s.export(as_node(s)),
    ),
    "empty-variable": lambda s: (s.write("home/.kube/config", as_node(s)), s.export()),
    "relative-name": with_a_relative_name,
    "missing-file-first": with_a_missing_file,
    "yaml": lambda s: s.export(yaml.safe_dump(as_node(s))),
    "yaml-with-crlf-and-bom": lambda s: s.export(
        "\ufeff" + yaml.safe_dump(as_node(s), line_break="\r\n")
    ),
    "yaml-with-a-key-twice": lambda s: s.export(
        "current-context: a\n" + yaml.safe_dump(as_node(s))
    ),
    "two-documents": lambda s: s.export(yaml.safe_dump_all([as_node(s), s.config()])),
    "not-yaml": lambda s: s.export("users: [{"),
    # Several files
    "first-context-wins": lambda s: s.export(as_node(s, "staging"), s.config(name="production")),
    "first-entry-wins": lambda s: s.export(as_node(s), s.config()),
    "entries-are-not-merged": lambda s: s.export(as_node(s), s.config({"as": "guest"})),
    "empty-file-first": lambda s: s.export("", as_node(s)),
    "comment-first": lambda s: s.export("# nothing\n", as_node(s)),
    "empty-context-first": lambda s: s.export(
        s.config(name="a") | {"current-context": ""}, as_node(s)
    ),
    "faulty-file-last": lambda s: s.export(as_node(s), "users: 3"),
    "path-is-relative-to-its-own-file": with_a_ca_file_in_the_second_file,
    # Files of a user
    "token-file": lambda s: s.user({"tokenFile": "t"}, t=f" {s.node}\r\n"),
    "token-file-missing": lambda s: s.user({"tokenFile": "t"}),
    "token-file-empty": lambda s: s.user({"tokenFile": "t"}, t=""),
    "token-file-beside-token": lambda s: s.user({"token": s.admin, "tokenFile": "t"}, t=s.node),
    "token-file-missing-beside-token": lambda s: s.user({"token": s.node, "tokenFile": "t"}),
    "token-with-line-break": lambda s: s.user({"token": f"{s.node}\n"}),
    "certificate-files": lambda s: s.user(
        {"client-certificate": "c", "client-key": "k"},
        c=s.lab.client.certificate_pem,
        k=s.lab.client.key_pem,
    ),
    # Impersonation
    "as-everything": lambda s: s.user(
        {"token": s.admin, "as": "zoë", "as-uid": "7", "as-groups": ["a", "b"]}
        | {"as-user-extra": {"corp.example/Scopes": ["view", "edit"]}}
    ),
    "as-not-allowed": lambda s: s.user({"token": s.node, "as": "guest"}),
    # Plugins
    "exec-token": lambda s: s.plugin(
        token(s), args=["a b"], env=[{"name": "COLOUR", "value": "red"}]
    ),
    "exec-certificate": lambda s: s.plugin({"status": s.certificate}),
    "exec-relative": lambda s: s.plugin(token(s), command="./plugin"),
    "exec-not-on-path": lambda s: s.plugin(token(s), command="plugin"),
    "exec-beta": lambda s: s.plugin(token(s), apiVersion=f"{plugins.V1}beta1", interactiveMode=""),
    "exec-alpha": lambda s: s.plugin(token(s), apiVersion=f"{plugins.V1}alpha1"),
    "exec-always-interactive": lambda s: s.plugin(token(s), interactiveMode="Always"),
    "exec-cluster-info": with_cluster_info,
    "exec-beside-token": lambda s: s.plugin(token(s), beside={"token": s.admin}),
    "exec-with-as": lambda s: s.plugin({"status": {"token": s.admin}}, beside={"as": "guest"}),
    "exec-fails": lambda s: s.plugin("fail"),
    "exec-prints-text": lambda s: s.plugin("hello"),
    "exec-no-status": lambda s: s.plugin({}),
    "exec-other-version": lambda s: s.plugin(token(s) | {"apiVersion": f"{plugins.V1}beta1"}),
    "exec-other-kind": lambda s: s.plugin(token(s) | {"kind": "Token"}),
    "exec-half-a-certificate": lambda s: s.plugin(
        {"status": s.certificate | {"clientKeyData": ""}}
    ),
    "exec-bad-time": lambda s: s.plugin({"status": {"token": s.node, "expirationTimestamp": "x"}}),
    "oidc-valid": lambda s: oidc(id_token=s.issuer.token)(s),
    "oidc-expired": oidc(id_token=EXPIRED, refresh_token="first"),
    "oidc-only-refresh-token": oidc(refresh_token="first"),
    "oidc-refresh-refused": oidc(id_token=EXPIRED, refresh_token="revoked"),
    "oidc-cannot-refresh": oidc(id_token=EXPIRED),
    "oidc-no-web-token": lambda s: oidc(id_token=s.node)(s),
    "oidc-no-client": lambda s: oidc(id_token=s.issuer.token, client_id="")(s),
    "gcp": lambda s: s.user({"auth-provider": {"name": "gcp", "config": {"access-token": s.node}}}),
    # Proxies
    "proxy-url": lambda s: s.proxied({"proxy_url": PROXY}),
    "proxy-url-with-password": lambda s: s.proxied({"proxy_url": "http://me:p%40ss@{proxy}"}),
    "proxy-url-despite-no-proxy": lambda s: s.proxied({"proxy_url": PROXY}, NO_PROXY="*"),
    "proxy-url-for-loopback": lambda s: s.export(s.config(proxy_url=f"http://{s.proxy.address}")),
    "https-proxy": lambda s: s.proxied(HTTPS_PROXY=PROXY),
    "https-proxy-in-lower-case": lambda s: s.proxied(https_proxy=PROXY),
    "https-proxy-in-both-cases": lambda s: s.proxied(
        HTTPS_PROXY="http://a:b@{proxy}", https_proxy=PROXY
    ),
    "https-proxy-without-scheme": lambda s: s.proxied(HTTPS_PROXY="{proxy}"),
    "https-proxy-for-loopback": lambda s: s.proxied(
        {"server": s.lab.server_url}, HTTPS_PROXY=PROXY
    ),
    "http-proxy": lambda s: s.proxied(HTTP_PROXY=PROXY),
    "all-proxy": lambda s: s.proxied(ALL_PROXY=PROXY),
    **{
        f"no-proxy-{text}": lambda s, text=text: s.proxied(HTTPS_PROXY=PROXY, NO_PROXY=text)
        for text in (
            "*",
            "0.0.0.0",
            "a, 0.0.0.0:{port}",
            "0.0.0.0:1",
            "0.0.0.0/8",
            "10.0.0.0/8",
            ".0",
        )
    },
}
SCENES |= {
    name: lambda s, make=make: s.export(make(s.lab)) for name, make in kubeconfigs.CASES.items()
}


class Issuer(NamedTuple):
    url: str
    token: str


@pytest.fixture(scope="module")
def issuer(plane):
    """A service account's token is a JSON Web Token that the server takes."""
    plane.kubectl("create", "serviceaccount", "someone")
    token = plane.account_token("default", "someone")
    with plugins.oidc_provider(token) as url:
        yield Issuer(url, token)


def by_kubectl():
    # With no server, kubectl would go to port 8080.
    env = os.environ | {"KUBERNETES_MASTER": f"http://127.0.0.1:{free_ports(1)[0]}"}
    options = {"env": env, "stdin": subprocess.DEVNULL, "text": True, "timeout": 120}
    done = subprocess.run(["kubectl", "auth", "whoami", "-ojson"], capture_output=True, **options)
    return done.stderr if done.returncode else json.loads(done.stdout)["status"]["userInfo"]


def by_us():
    async def ask():
        api = Api(Login(None))
        try:
            return await api.call("create", WHO_AM_I, REVIEW)
        finally:
            await api.close()

    try:
        return asyncio.run(ask())["status"]["userInfo"]
    except (K8sCertsError, RefusalError, aiohttp.ClientError) as error:
        return str(error)


def what_was_seen(scene):
    """Return what the proxy and the plugin were told, and the refresh token that was saved."""
    passwords = {
        "".join(line for line in head.splitlines() if line.startswith("Proxy-Auth"))
        for head in scene.proxy.heads
    }
    runs = (plugins.runs(scene.folder) or plugins.runs(scene.folder / "0"))[:1]
    saved = ["second" in file.read_text() for file in scene.folder.glob("0/config")]
    return passwords, runs, saved


@pytest.mark.parametrize("name", SCENES)
def test_it_logs_in_as_kubectl_does_or_fails_as_kubectl_does(plane, issuer, tmp_path, name):
    def play(log_in):
        shutil.rmtree(folder := tmp_path / "scene", ignore_errors=True)
        (folder / "work").mkdir(parents=True)
        with Relay(plane.port, is_proxy=True) as proxy, pytest.MonkeyPatch.context() as patch:
            SCENES[name](scene := Scene(plane, folder, proxy, issuer))
            for variable, value in (scene.env | {"HOME": str(folder / "home")}).items():
                patch.setenv(variable, value)
            patch.chdir(folder / "work")
            return log_in(), what_was_seen(scene)

    (theirs, seen_of_theirs), (ours, seen_of_ours) = play(by_kubectl), play(by_us)
    if name in REFUSED:
        assert isinstance(theirs, dict)
        assert REFUSED[name] in ours
    elif isinstance(theirs, str):
        assert isinstance(ours, str), f"kubectl says: {theirs}"
        assert not any(secret in ours for secret in (plane.lab.token, plane.node_token, "hush"))
    else:
        assert isinstance(ours, dict), ours
        for user in (ours, theirs):  # Each side has a certificate of its own.
            user.get("extra", {}).pop("authentication.kubernetes.io/credential-id", None)
        assert (ours, seen_of_ours) == (theirs, seen_of_theirs)
