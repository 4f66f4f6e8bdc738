import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
GIT = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com"]


def commit(folder):
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "test", "--no-gpg-sign"]):
        subprocess.run([*GIT, *arguments], cwd=folder, check=True)


@pytest.mark.needs("git")
def test_the_hook_installs_and_fails_a_broken_manifest(tmp_path):
    hooks, project = tmp_path / "hooks", tmp_path / "project"
    shutil.copytree(ROOT / "src", hooks / "src")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".pre-commit-hooks.yaml"):
        shutil.copy(ROOT / name, hooks)
    project.mkdir()
    shutil.copy(ROOT / "examples/broken.yaml", project)
    commit(hooks)
    commit(project)
    done = subprocess.run(
        [sys.executable, "-m", "pre_commit", "try-repo", hooks, "--all-files"],
        cwd=project,
        env=os.environ | {"PRE_COMMIT_HOME": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "broken.yaml:8:3: error:" in done.stdout
