import io
import subprocess
import sys
from contextlib import redirect_stdout
from datetime import UTC, datetime

import pytest

from k8scerts import cli, testing

BAD = testing.make_csr().to_dict() | {"spec": 1}
FROM_HELM = "---\n# Source: shop/templates/csr.yaml\n"


def test_main_leaves_the_way_that_its_callers_stream_encodes(shell):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with redirect_stdout(stream):
        assert cli.main(["validate", str(shell.folder / shell.write("é.yaml", BAD))]) == 1
    assert stream.errors == "strict"
    assert rb"\xe9.yaml" in stream.buffer.getvalue()


def test_its_caller_can_still_print_after_a_fault_of_the_system(tmp_path):
    (gone := tmp_path / "gone").mkdir()
    program = "import os; from k8scerts import cli; os.rmdir(os.getcwd())\n"
    program += "print(cli.main(['validate', '.']))"
    done = subprocess.run([sys.executable, "-c", program], cwd=gone, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2\n", "k8scerts: the current folder no longer exists\n")


@pytest.mark.parametrize(
    ("start", "flags", "place"),
    [
        (FROM_HELM, [], "file=shop/templates/csr.yaml,line=1,"),
        (FROM_HELM, ["--stdin-name=charts/a"], "file=charts/a/templates/csr.yaml,line=1,"),
        ("", ["--stdin-name=overlay.yaml"], "file=overlay.yaml,line=5,"),
    ],
)
def test_an_annotation_for_piped_input_names_a_file(shell, start, flags, place):
    (shell.folder / "charts/a").mkdir(parents=True)
    text = start + shell.encode(BAD).decode()
    assert place in shell.run("validate", "-ogithub", *flags, "-", input=text).stdout


def test_a_long_name_is_shown_and_a_line_of_a_key_is_not(shell):
    key_line = testing.make_ca(now=datetime.now(UTC)).pem.splitlines()[-3]
    name = "Users/Alice/Documents/Projects/platform/clusters/production/certs"
    path = shell.write(f"{key_line.replace('/', 'x')}.yaml", testing.make_csr(name[:64]))
    shown = shell.call("inspect", path).stdout
    assert path in shown
    assert name[:64] in shown
    hidden = shell.call("inspect", shell.write("in.yaml", testing.make_csr(key_line))).stdout
    assert key_line not in hidden
