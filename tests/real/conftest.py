"""Tests on real programs, which must be on PATH. `nox -s real` installs them and runs these."""

import itertools
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from k8scerts import testing
from tests.support.control_plane import ControlPlane
from tests.support.examples import EXAMPLES, WEB, deployed
from tests.support.programs import Program
from tests.support.waiting import eventually

_USERS_SETTINGS = re.compile(r"(?i)(KUBE|VAULT_|ETCD|XDG_).*|.*_PROXY")


@pytest.fixture(scope="session", autouse=True)
def own_home(tmp_path_factory):
    """No program sees the user's kubeconfig, token or proxy, or writes to their home."""
    with pytest.MonkeyPatch.context() as patch:
        for name in filter(_USERS_SETTINGS.fullmatch, list(os.environ)):
            patch.delenv(name)
        patch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session")
def run(own_home, tmp_path_factory):
    """Start a `Program` that cannot outlive the tests, even if they are killed.

    Each joins the process group of a guard, which kills that group when its input ends.
    """
    logs, numbers = tmp_path_factory.mktemp("logs"), itertools.count()
    script = "read -r _; kill -KILL 0"
    with subprocess.Popen(["sh", "-c", script], stdin=subprocess.PIPE, process_group=0) as guard:

        def run(command, **options):
            log_file = logs / f"{next(numbers)}-{Path(command[0]).name}.log"
            return Program(command, log_file, process_group=guard.pid, **options)

        yield run


@pytest.fixture
def new_plane(run, tmp_path_factory):
    """A control plane for one test."""
    with ControlPlane(tmp_path_factory.mktemp("plane"), run) as plane:
        yield plane


@pytest.fixture(scope="module")
def plane(run, tmp_path_factory):
    """A control plane that the tests of a file share."""
    with ControlPlane(tmp_path_factory.mktemp("plane"), run) as plane:
        yield plane


@pytest.fixture
def deploy(plane, run, tmp_path):
    """Apply a file of examples/deploy, and return the replicas of its controller.

    There is no kubelet, so each runs here, with its container's arguments and its own account. It
    finds under `tmp_path` what its pod has under /etc.
    """

    def deploy(name, *flags, **env):
        plane.kubectl("apply", "-f", EXAMPLES / "deploy" / f"{name}.yaml")
        spec = deployed(name)[-1]["spec"]
        (container,) = spec["template"]["spec"]["containers"]
        settings = {item["name"]: here(item.get("value", name)) for item in container["env"]}
        login = {"KUBECONFIG": str(plane.kubeconfig(plane.account_token(name, name)))}
        replicas = []
        for number in range(spec["replicas"]):
            arguments = [
                here(text).replace("$(REPLICA)", str(number)) for text in container["args"]
            ]
            command = [sys.executable, "-B", *arguments, *flags]
            program = run(command, cwd=EXAMPLES, env=os.environ | settings | login | env)
            replicas.append(stack.enter_context(program))
        return replicas

    def here(text):
        return text.replace("/etc/", f"{tmp_path}/").replace(":8080", "127.0.0.1:0")

    with ExitStack() as stack:
        yield deploy


@pytest.fixture(scope="module")
def shop_token(plane):
    """That of the account shop/web, which may create CSRs."""
    plane.kubectl("apply", "-f", EXAMPLES / "deploy/user-certificate.yaml")
    plane.kubectl("create", "namespace", "shop")
    plane.kubectl("create", "serviceaccount", "web", "--namespace=shop")
    binding = "--clusterrole=certificate-requesters", "--serviceaccount=shop:web"
    plane.kubectl("create", "clusterrolebinding", "shop", *binding)
    token, probe = plane.account_token("shop", "web"), testing.make_csr().to_dict()
    path = "/apis/certificates.k8s.io/v1/certificatesigningrequests?dryRun=All"
    eventually(lambda: plane.call("POST", path, probe, token)[0] == 201)
    return token


@pytest.fixture
def ask(plane, shop_token):
    def ask(host="web.shop.svc"):
        usages = ["digital signature", "server auth"]
        request = testing.make_csr(host, signer_name=WEB, usages=usages, dns_names=[host])
        return plane.create(request, shop_token)

    return ask
