"""A real etcd, kube-apiserver and kube-controller-manager, on free loopback ports."""

import http.client
import json
import secrets
import ssl
import subprocess
from contextlib import ExitStack, closing, suppress

import k8scerts
from k8scerts import apiserver
from tests.support import kubeconfigs
from tests.support.programs import free_ports
from tests.support.waiting import eventually

NODE = "node-1"
# The release that first knows each gate. A server does not start with a gate that it does not know.
GATES = {"ClusterTrustBundle": 27, "ClusterTrustBundleProjection": 29, "PodCertificateRequest": 34}


def installed_release():
    """Return the release of the kube-apiserver on PATH, with the gates that the tests turn on."""
    version = subprocess.check_output(["kube-apiserver", "--version"], text=True, timeout=60)
    minor = int(version.split(".")[1])
    return k8scerts.Release(f"1.{minor}", {name: True for name in GATES if GATES[name] <= minor})


class ControlPlane:
    """Runs for the length of a `with` block.

    Attributes:
        lab: The cluster's CA, and a certificate and a token of an administrator.
        run: Starts a `Program`, from its command and options.
    """

    def __init__(self, folder, run):
        self.folder, self.run, self.release = folder, run, installed_release()
        self.port, self._etcd_port, self._peer_port = free_ports(3)
        self.lab = kubeconfigs.make_lab(f"https://127.0.0.1:{self.port}")
        self.node_token = secrets.token_hex(16)
        self.admin_kubeconfig = self.kubeconfig(self.lab.token)
        self._tls = ssl.create_default_context(cadata=self.lab.ca_pem.decode())
        self._tls.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Go asks for no key identifiers.
        self._programs = ExitStack()

    def __enter__(self):
        lab = self.lab
        tokens = (
            f"{lab.token},{kubeconfigs.TOKEN_USER},1,{kubeconfigs.GROUP}\n"
            f"{self.node_token},system:node:{NODE},2,system:nodes\n"
        )
        files = {
            "ca.crt": lab.ca_pem,
            "ca.key": lab.ca.key_pem,
            "server.crt": lab.server.certificate_pem,
            "server.key": lab.server.key_pem,
            "tokens.csv": tokens.encode(),
        }
        for name, content in files.items():
            (self.folder / name).write_bytes(content)
        with ExitStack() as unless_it_starts:
            unless_it_starts.push(self._programs)
            self._start_etcd()
            self.start_api_server()
            self._start_manager()
            unless_it_starts.pop_all()
        return self

    def __exit__(self, *_):
        self._programs.close()

    def _start(self, *command):
        return self._programs.enter_context(self.run(command, cwd=self.folder))

    def _start_etcd(self):
        clients, peers = (f"http://127.0.0.1:{n}" for n in (self._etcd_port, self._peer_port))
        self._start(
            "etcd",
            "--data-dir=etcd",
            "--unsafe-no-fsync",
            f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        )

    def start_api_server(self):
        """Start it, and wait until it is ready. `api_server.kill()` stops it."""
        gates = ",".join(f"{name}=true" for name in GATES if GATES[name] <= self.release.minor)
        self.api_server = self._start(
            "kube-apiserver",
            f"--etcd-servers=http://127.0.0.1:{self._etcd_port}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={self.port}",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=127.96.0.0/24",
            "--tls-cert-file=server.crt",
            "--tls-private-key-file=server.key",
            "--client-ca-file=ca.crt",
            "--token-auth-file=tokens.csv",
            "--service-account-key-file=server.crt",
            "--service-account-signing-key-file=server.key",
            "--service-account-issuer=https://kubernetes.default.svc",
            "--authorization-mode=Node,RBAC",
            "--enable-admission-plugins=NodeRestriction",
            "--runtime-config=api/all=true",
            f"--feature-gates={gates}",
        )
        eventually(self._is_ready)

    def _is_ready(self):
        assert self.api_server.process.poll() is None, self.api_server.log[-3000:]
        with suppress(OSError, http.client.HTTPException):
            paths = "/readyz", "/api/v1/namespaces/default"
            return all(self.call("GET", path)[0] == 200 for path in paths)
        return False

    def _start_manager(self):
        # Before 1.24 it would also listen without TLS, on every address.
        ports = ["--secure-port=0", *["--port=0"] * (self.release.minor < 24)]
        self._start(
            "kube-controller-manager",
            f"--kubeconfig={self.admin_kubeconfig}",
            "--controllers=csrapproving,csrsigning",
            "--leader-elect=false",
            "--cluster-signing-cert-file=ca.crt",
            "--cluster-signing-key-file=ca.key",
            "--flex-volume-plugin-dir=flex",
            *ports,
        )

    def kubeconfig(self, token):
        """Write a kubeconfig with this token, and return its path."""
        config = kubeconfigs.sound(self.lab)
        config["users"][0]["user"] = {"token": token}
        (file := self.folder / f"kubeconfig-{secrets.token_hex(4)}").write_text(json.dumps(config))
        return file

    def account_token(self, namespace, name, **spec):
        path = f"/api/v1/namespaces/{namespace}/serviceaccounts/{name}/token"
        return self.ask("POST", path, {"spec": spec})["status"]["token"]

    def kubectl(self, *arguments, given=None):
        """Run kubectl as an administrator, and return its output."""
        command = ["kubectl", f"--kubeconfig={self.admin_kubeconfig}", *arguments]
        done = subprocess.run(
            command, input=given or "", capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def call(self, method, path, body=None, token=None):
        """Return the status and the bytes of the answer. By default an administrator asks."""
        media_type = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {token or self.lab.token}", "Content-Type": media_type}
        link = http.client.HTTPSConnection("127.0.0.1", self.port, context=self._tls, timeout=60)
        with closing(link):
            link.request(method, path, body and json.dumps(body), headers)
            with link.getresponse() as answer:
                return answer.status, answer.read()

    def ask(self, method, path, body=None, token=None):
        """Return the JSON of an answer, which must be a success."""
        status, data = self.call(method, path, body, token)
        assert status < 300, data
        return json.loads(data)

    def version_of(self, kind):
        group = self.ask("GET", "/apis/certificates.k8s.io")
        paths = [f"/apis/{version['groupVersion']}" for version in group["versions"]]
        return apiserver.served_version(kind, [self.ask("GET", path) for path in paths])

    def create(self, obj, token=None):
        obj = obj.to_version(self.version_of(type(obj)))
        return type(obj).from_dict(self.ask("POST", list_path(obj), obj.to_dict(), token))

    def current(self, obj):
        return type(obj).from_dict(self.ask("GET", f"{list_path(obj)}/{obj.metadata.name}"))

    def list(self, kind):
        return kind.from_list(self.ask("GET", f"/apis/{self.version_of(kind)}/{kind.plural}"))


def list_path(obj):
    scope = f"namespaces/{obj.metadata.namespace}/" if obj.metadata.namespace else ""
    return f"/apis/{obj.api_version}/{scope}{obj.plural}"
