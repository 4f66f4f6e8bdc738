"""What gives a kubeconfig's user their credentials: a program, or an OIDC provider."""

import base64
import json
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

V1 = "client.authentication.k8s.io/v1"
_PROGRAM = """#!{python} -S
import json, os, pathlib, sys, time
log = pathlib.Path(__file__).with_name("runs")
with log.open("a") as file:
    question = json.loads(os.environ["KUBERNETES_EXEC_INFO"])
    run = [question, sys.argv[1:], os.getenv("COLOUR"), os.getcwd()]
    print(json.dumps(run), file=file)
answers = {answers!r}
answer = answers[min(len(log.read_text().splitlines()), len(answers)) - 1]
if answer == "hang":
    time.sleep(600)
if answer == "fail":
    sys.exit("the identity provider does not answer")
head = {{"apiVersion": question["apiVersion"], "kind": "ExecCredential"}}
print(json.dumps(head | answer) if isinstance(answer, dict) else answer)
"""


def plugin(folder, *answers, **settings):
    """Return a user whose program gives each answer in turn, and then the last one again."""
    program = folder / "plugin"
    program.write_text(_PROGRAM.format(python=sys.executable, answers=answers))
    program.chmod(0o700)
    usual = {"apiVersion": V1, "command": str(program), "interactiveMode": "Never"}
    return {"exec": usual | settings}


def runs(folder):
    """Return what the program was given each time: its question, arguments, COLOUR and folder."""
    log = folder / "runs"
    return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []


def web_token(expires_at):
    claims = base64.urlsafe_b64encode(json.dumps({"exp": expires_at}).encode()).rstrip(b"=")
    return f"e30.{claims.decode()}.c2ln"


def oidc_user(issuer, **config):
    config = {name.replace("_", "-"): value for name, value in config.items()}
    usual = {"idp-issuer-url": issuer, "client-id": "cli", "client-secret": "hush"}
    return {"auth-provider": {"name": "oidc", "config": usual | config}}


@contextmanager
def oidc_provider(id_token):
    """Give its URL. It trades the refresh token `first` for this ID token and `second`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.answer(200, {"token_endpoint": f"{url}/token"})

        def do_POST(self):
            form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            if (form["refresh_token"], form.get("client_secret")) != ("first", "hush"):
                self.answer(400, {"error": "invalid_grant", "sent": form})
            else:
                tokens = {"access_token": "a", "id_token": id_token, "refresh_token": "second"}
                self.answer(200, tokens)

        def answer(self, status, body):
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield url
        finally:
            server.shutdown()
