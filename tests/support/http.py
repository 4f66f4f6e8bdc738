"""A plain HTTPS client for `testing.serve`, to see answers as they are sent."""

import base64
import copy
import http.client
import json
import ssl
from contextlib import closing, contextmanager, nullcontext
from typing import NamedTuple
from urllib.parse import urlsplit

from k8scerts import testing

V1 = "/apis/certificates.k8s.io/v1"
CSRS = f"{V1}/certificatesigningrequests"


class Answer(NamedTuple):
    code: int
    body: dict
    headers: http.client.HTTPMessage


class Client:
    def __init__(self, server, user=testing.ADMIN):
        kubeconfig = server.kubeconfig(user)
        anchor = base64.b64decode(
            kubeconfig["clusters"][0]["cluster"]["certificate-authority-data"]
        )
        self.context = ssl.create_default_context(cadata=anchor.decode())
        self.token = kubeconfig["users"][0]["user"]["token"]
        self.address = urlsplit(server.url).netloc

    def connect(self):
        return closing(http.client.HTTPSConnection(self.address, context=self.context, timeout=60))

    @contextmanager
    def open(self, method, path, body=None, **headers):
        data = json.dumps(body) if isinstance(body, dict | list) else body
        sent = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        sent |= {name.replace("_", "-").title(): value for name, value in headers.items()}
        with self.connect() as connection:
            connection.request(method, path, data, sent)
            with connection.getresponse() as response:
                yield response

    def __call__(self, method, path, body=None, **headers):
        with self.open(method, path, body, **headers) as response:
            return Answer(response.status, json.load(response), response.headers)

    def get(self, path, **headers):
        answer = self("GET", path, **headers)
        assert answer.code == 200, answer.body
        return answer.body

    @contextmanager
    def watch(self, query=""):
        with self.open("GET", f"{CSRS}?watch=true&{query}") as response:
            yield map(json.loads, response)

    @contextmanager
    def kept_alive(self):
        """All requests share one connection, as a handshake takes longer than a request."""
        with self.connect() as connection:
            client = copy.copy(self)
            client.connect = lambda: nullcontext(connection)
            yield client
