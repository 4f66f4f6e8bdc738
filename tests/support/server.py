"""`testing.Cluster` behind HTTP on loopback, with enough discovery for the real clients."""

import contextlib
import json
import re
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from k8scerts import ApiError, ResourceList, errors, testing
from k8scerts.models import ListMeta
from k8scerts.models._kinds import KINDS

VERSION = "certificates.k8s.io/v1"
PLURALS = {kind.plural: kind for kind in KINDS.values()}
ROUTE = re.compile(rf"/apis/{VERSION}(?:/namespaces/([^/]+))?/(\w+)(?:/([^/]+)(?:/(\w+))?)?/?")
GROUP_VERSION = {"groupVersion": VERSION, "version": "v1"}
GROUP = {
    "name": "certificates.k8s.io",
    "versions": [GROUP_VERSION],
    "preferredVersion": GROUP_VERSION,
}
# kopf does not start until it has seen this, even if it will never ask for one.
NAMESPACES = {"name": "namespaces", "singularName": "namespace", "kind": "Namespace"}
NAMESPACES |= {"namespaced": False, "verbs": []}
DISCOVERY = {
    "/version": {"major": "1", "minor": "37", "gitVersion": "v1.37.0"},
    "/api": {"versions": ["v1"]},
    "/api/v1": {"groupVersion": "v1", "resources": [NAMESPACES]},
    "/apis": {"groups": [GROUP]},
    f"/apis/{VERSION}": {
        "groupVersion": VERSION,
        "resources": [
            {
                "name": kind.plural + subresource,
                "singularName": kind.kind.lower(),
                "kind": kind.kind,
                "namespaced": kind.namespaced,
                "verbs": ["create", "delete", "get", "list", "patch", "update", "watch"],
            }
            for kind in KINDS.values()
            for subresource in ("", "/status")
        ],
    },
}


class Front(ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.cluster = testing.Cluster(now=datetime.now(UTC))
        self.user = testing.ADMIN
        self.writes = []  # the subresource and status code of each update or patch
        self.watches = 0  # how many have been opened
        self.epoch = 0  # raise it, and every open watch ends with 410
        self.before_write = lambda name, subresource: None
        self.tamper = lambda body: body  # sees each object that is listed or watched
        self.stopping = threading.Event()
        self.kubeconfig = folder / "kubeconfig"
        cluster = {"server": f"http://127.0.0.1:{self.server_port}"}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": "unused"}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self.kubeconfig.write_text(json.dumps(config))

    def keep_time(self):
        now = self.cluster.now
        self.cluster.advance(max(datetime.now(UTC), now) - now)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    timeout = 60

    def log_message(self, *_):
        pass

    def handle(self):
        with contextlib.suppress(ConnectionError):  # Tests kill clients.
            super().handle()

    def respond(self):
        url = urlsplit(self.path)
        data = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        if found := DISCOVERY.get(url.path.rstrip("/")):
            return self.send(200, found)
        route = ROUTE.fullmatch(unquote(url.path))
        self.server.keep_time()
        try:
            if not route or route[2] not in PLURALS:
                raise errors.NotFoundError(url.path)
            code, body = self.act(*route.groups(""), dict(parse_qsl(url.query)), data)
        except ApiError as refusal:
            code, body = refusal.code, refusal.to_status()
        if route and self.command in ("PUT", "PATCH"):
            self.server.writes.append((route[4], code))
        return body and self.send(code, body)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = respond  # noqa: N815

    def act(self, namespace, plural, name, subresource, query, data):
        cluster, kind, user = self.server.cluster, PLURALS[plural], self.server.user
        if self.command in ("PUT", "PATCH"):
            self.server.before_write(name, subresource)
        if self.command == "POST":
            return 201, cluster.create(kind.from_dict(json.loads(data)), user=user).to_dict()
        if self.command == "PUT":
            obj = cluster.update(kind.from_dict(json.loads(data)), subresource, user=user)
        elif self.command == "PATCH":
            if "merge-patch+json" not in self.headers["Content-Type"]:
                raise errors.BadRequestError("only merge patches are taken")
            patch = json.loads(data)
            obj = cluster.patch(kind, name, patch, subresource, namespace=namespace, user=user)
        elif name:
            call = cluster.delete if self.command == "DELETE" else cluster.get
            obj = call(kind, name, namespace, user=user)
        else:
            return self.read_many(kind, namespace, query)
        return 200, obj.to_dict()

    def read_many(self, kind, namespace, query):
        cluster = self.server.cluster
        selection = {
            "field_selector": query.get("fieldSelector", ""),
            "label_selector": query.get("labelSelector", ""),
            "user": self.server.user,
        }
        if query.get("watch", "").lower() in ("true", "1"):
            return 200, self.watch(kind, namespace, query.get("resourceVersion", ""), selection)
        metadata = ListMeta(resource_version=cluster.resource_version)
        items = cluster.list(kind, namespace, **selection)
        body = ResourceList(
            api_version=VERSION, kind=f"{kind.kind}List", metadata=metadata, items=items
        ).to_dict()
        return 200, body | {"items": list(map(self.server.tamper, body["items"]))}

    def watch(self, kind, namespace, version, selection):
        server, epoch = self.server, self.server.epoch
        server.cluster.watch(kind, namespace, **selection)  # A refusal comes before the headers.
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        server.watches += 1
        while not server.stopping.wait(0.01):
            latest = server.cluster.resource_version
            events = server.cluster.watch(kind, namespace, resource_version=version, **selection)
            if server.epoch != epoch:
                gone = {"kind": "Status", "code": 410, "reason": "Expired", "message": "too old"}
                self.chunk({"type": "ERROR", "object": gone})
                break
            for event in events:
                self.chunk({"type": event.type, "object": server.tamper(event.object.to_dict())})
            version = max([latest, *(e.object.metadata.resource_version for e in events)], key=int)
        self.wfile.write(b"0\r\n\r\n")

    def chunk(self, event):
        line = json.dumps(event).encode() + b"\n"
        self.wfile.write(b"%x\r\n%b\r\n" % (len(line), line))

    def send(self, code, body):
        data = json.dumps(body).encode()
        self.send_response(code)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)


@contextlib.contextmanager
def serve(folder):
    with Front(folder) as front:
        thread = threading.Thread(target=front.serve_forever, args=[0.01])
        thread.start()
        try:
            yield front
        finally:
            front.stopping.set()
            front.shutdown()
            thread.join()


def eventually(check):
    """The bound only keeps a broken test from hanging."""
    for _ in range(3000):
        if result := check():
            return result
        time.sleep(0.02)
    raise AssertionError("it never happened")
