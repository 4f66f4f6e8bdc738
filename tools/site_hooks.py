"""What MkDocs adds to docs/: the README, the examples, and a reference from the docstrings."""

import importlib
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
PACKAGES = re.findall(r"(?m)^\| `(k8scerts\.\w+)` \|", (ROOT / "docs/api.md").read_text("utf-8"))
# These also offer names whose home is another package.
OLD_HOMES = {"k8scerts.signing": "k8scerts.policy", "k8scerts.kubelet": "k8scerts.requesting"}


def reference(package: str) -> str:
    """Return a package's page. The names that its docstring mentions come first, in that order."""
    module = importlib.import_module(package)
    moved = importlib.import_module(OLD_HOMES[package]).__all__ if package in OLD_HOMES else ()
    own_names = [name for name in module.__all__ if name not in moved]
    main_names = [name for name in re.findall(r"`(\w+)", module.__doc__) if name in own_names]
    if not main_names:
        raise ValueError(f"the docstring of {package} names nothing to start with")
    entries = [f"::: {package}.{name}" for name in dict.fromkeys([*main_names, *own_names])]
    return "\n\n".join([f"# {package}", module.__doc__, *entries])


def on_config(config: MkDocsConfig) -> None:
    pages = [f"reference/{package}.md" for package in PACKAGES]
    config.nav[-1]["Look up"].append({"Packages": pages})


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = {f"reference/{package}.md": reference(package) for package in PACKAGES}
    for page, source in (("index.md", "README.md"), ("CONTRIBUTING.md", "CONTRIBUTING.md")):
        pages[page] = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
    for path in (ROOT / "LICENSE", *ROOT.glob("examples/**/*")):
        if path.is_file() and "__pycache__" not in path.parts:
            pages[path.relative_to(ROOT).as_posix()] = path.read_text("utf-8")
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Return the page with its links to files outside docs/ pointed at their copies on the site."""
    return markdown.replace("](../", "](")
