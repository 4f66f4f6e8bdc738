"""The settings of `validate` and `inspect`, from their flags and from a TOML file."""

import argparse
import os
import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, Self

from k8scerts._common.text import excerpt, quote, suggestion
from k8scerts._documents import UnreadableError, text_blocks
from k8scerts.cli.input._opening import opened
from k8scerts.cli.input._search import Exclusion
from k8scerts.cli.output._report import UNEXPANDED
from k8scerts.errors import ArgumentError
from k8scerts.lint import Code
from k8scerts.models._internal import dig
from k8scerts.validation import Release
from k8scerts.validation._internal import ANY_GATE, DEFAULT_RELEASE

CONFIG_FILES = ("k8scerts.toml", "pyproject.toml")
_KEYS = {
    "exclude": list,
    "fail-if-empty": bool,
    "fatal": list,
    "feature-gates": dict,
    "ignore": list,
    "kubernetes-version": str,
    "strict": bool,
}
_TOML_TYPES = {
    list: "a list of strings",
    bool: "true or false",
    dict: "a table",
    str: "a string in quotes",
}


class Selection(NamedTuple):
    """Problems of one code, on every object or on those whose label fits a pattern."""

    code: str
    objects: str

    @classmethod
    def parse(cls, text: str) -> Self:
        code, colon, objects = text.strip().partition(":")
        if code not in (codes := [*Code, UNEXPANDED]):
            raise ArgumentError(
                f"{quote(code)} is not the code of a warning; {suggestion(code, codes)}"
            )
        if colon and "/" not in objects:
            raise ArgumentError(
                f"{quote(objects)} is not an object; write it as a report does, like Pod/web"
            )
        return cls(code, objects or "*")

    def has(self, code: str, label: str) -> bool:
        return code == self.code and fnmatchcase(label, self.objects)


class Settings(NamedTuple):
    release: Release
    exclude: list[Exclusion]
    ignore: list[Selection]
    fatal: list[Selection]
    strict: bool
    fail_if_empty: bool

    def ignores(self, code: str, label: str) -> bool:
        return any(selection.has(code, label) for selection in self.ignore)


def settings_from(flags: argparse.Namespace) -> Settings:
    """Flags add to the file's lists, and override its other values. Raises `ArgumentError`."""
    path, table = _config(flags)
    try:
        # These are made first, so that a fault of the file's is told as the file's.
        version = Release(table.get("kubernetes-version", str(DEFAULT_RELEASE))).version
        Release(ANY_GATE.version, gates := table.get("feature-gates", {}))
        ignore, fatal = (
            list(map(Selection.parse, table.get(key, ()))) for key in ("ignore", "fatal")
        )
    except ArgumentError as error:
        raise ArgumentError(f"{path}: {error}") from None
    return Settings(
        release=Release(flags.kubernetes_version or version, gates | dict(flags.feature_gates)),
        exclude=[
            *(Exclusion(pattern, str(path.parent)) for pattern in table.get("exclude", ())),
            *map(Exclusion, flags.exclude),
        ],
        ignore=ignore + flags.ignore,
        fatal=fatal + flags.fatal,
        strict=flags.strict or table.get("strict", False),
        fail_if_empty=flags.fail_if_empty or table.get("fail-if-empty", False),
    )


def _config(flags: argparse.Namespace) -> tuple[Path, dict[str, Any]]:
    """The nearest file, from the current folder up to the root of the repository."""
    if flags.config is not None:
        return (path := Path(flags.config)), _table(path) or {}
    here = Path.cwd()
    for folder in () if flags.no_config else (here, *here.parents):
        for path in (folder / name for name in CONFIG_FILES):
            if os.access(path, os.F_OK) and (table := _table(path)) is not None:
                return path, table
        if os.access(folder / ".git", os.F_OK):
            break
    return here, {}


def _table(path: Path) -> dict[str, Any] | None:
    """None for a pyproject.toml that says nothing to us."""
    is_shared = path.name == "pyproject.toml"
    try:
        with opened(str(path)) as file:
            text = "".join(text_blocks(file))
        if is_shared and not re.search(r"tool\W+k8scerts", text):
            return None
        import tomllib

        whole = tomllib.loads(text)
    except (UnreadableError, ValueError, RecursionError) as error:
        raise ArgumentError(f"{path}: {excerpt(str(error), 200)}") from None
    table = dig(whole, "tool", "k8scerts") if is_shared or "tool" in whole else whole
    if table is None:
        return None
    if not isinstance(table, dict):
        raise ArgumentError(f"{path}: tool.k8scerts must be a table")
    for key, value in table.items():
        if key not in _KEYS:
            raise ArgumentError(
                f"{path}: there is no setting {quote(key)}; {suggestion(key, _KEYS)}"
            )
        items = value if isinstance(value, list) else []
        if not isinstance(value, _KEYS[key]) or not all(isinstance(item, str) for item in items):
            raise ArgumentError(f"{path}: {key} must be {_TOML_TYPES[_KEYS[key]]}")
    return table
