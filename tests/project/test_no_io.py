"""Only the command, a workload's identity, the test server and a pod's folder touch the world."""

import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "src" / "k8scerts"
MODULES = sorted(PACKAGE.rglob("*.py"))

PURE = {
    *("attrs", "cryptography", "pyasn1", "pyasn1_modules", "k8scerts"),
    *(
        "base64",
        "binascii",
        "codecs",
        "collections",
        "contextlib",
        "datetime",
        "difflib",
        "enum",
        "functools",
    ),
    *(
        "importlib",
        "ipaddress",
        "itertools",
        "math",
        "operator",
        "os",
        "re",
        "secrets",
        "threading",
        "types",
    ),
    *(
        "typing",
        "abc",
        "posixpath",
        "urllib.parse",
        "uuid",
        "json",
        "string",
        "yaml",
        "io.BytesIO",
        "io.IncrementalNewlineDecoder",
        "io.SEEK_END",
        "warnings",
    ),
}
CLOCKS = {"now", "utcnow", "today"}


def may_do_io(path):
    edges = (
        "cli/",
        "controller/",
        "__main__.py",
        "testing/http/",
        "testing/node/_volume_writer.py",
        "testing/node/_identity.py",
        "testing/node/_pod.py",
        "workload/",
    )
    return path.relative_to(PACKAGE).as_posix().startswith(edges)


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imports(path):
    """Those that run: a name that only a type checker imports can do nothing."""
    every = list(nodes(path))
    guards = (n for n in every if isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING")
    guarded = {node for guard in guards for node in guard.body}
    for node in (node for node in every if node not in guarded):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_library_has_no_means_of_io_and_no_clock():
    for path in (path for path in MODULES if not may_do_io(path)):
        for name in imports(path):
            assert any(f"{name}.".startswith(f"{pure}.") for pure in PURE), (path, name)
        for node in nodes(path):
            if isinstance(node, ast.Call):
                called = ast.unparse(node.func)
                assert called.rpartition(".")[2] not in {*CLOCKS, "open", "print", "input"}, path
                assert not called.startswith("os.") or called.startswith("os.urandom"), path


WATCHED_RUN = """
import sys
from tests.conformance.test_recorded_verdicts import answer, load
from tests.scenarios import test_lifecycles as stories

def everything():
    for case in load():
        answer(case)
    for story in (
        stories.test_a_node_bootstraps_with_a_token_and_renews_as_itself,
        stories.test_old_requests_are_collected_on_time,
    ):
        story(stories.testing.Cluster(now=stories.NOW))

def audit(event, arguments):
    if event.startswith(("open", "socket", "os.", "subprocess")):
        seen.append(event)

def calls(frame, event, function):
    if event == "c_call":
        if function.__module__ == "time" or function.__name__ in ("now", "utcnow", "today"):
            seen.append(function.__name__)

seen = []
everything()  # Imports on first use do open files.
sys.addaudithook(audit)
sys.setprofile(calls)
everything()
sys.setprofile(None)
print(seen, "yaml" in sys.modules)
"""


def test_at_work_it_opens_no_file_or_socket_and_reads_no_clock():
    assert (
        subprocess.check_output([sys.executable, "-c", WATCHED_RUN], cwd=ROOT, text=True)
        == "[] False\n"
    )


def test_a_module_is_private_unless_it_declares_its_public_names():
    for path in MODULES:
        names = [name for name in path.relative_to(PACKAGE).parts if name != "__init__.py"]
        is_public = not any(name.startswith("_") for name in names)
        is_door = path in (PACKAGE / "_documents/__init__.py", PACKAGE / "_audit/__init__.py")
        assert ("\n__all__" in path.read_text("utf-8")) is (is_public or is_door), path
