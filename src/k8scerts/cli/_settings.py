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
from k8scerts.cli.output._terminal import IGNORABLE_CODES
from k8scerts.errors import ArgumentError
from k8scerts.models._internal import dig
from k8scerts.validation import Release
from k8scerts.validation._internal import ANY_GATE, DEFAULT_RELEASE

CONFIG_FILES = ("k8scerts.toml", "pyproject.toml")
_SETTING_TYPES = {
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
    """The warnings of one code, on the objects whose labels fit the pattern `objects`."""

    code: str
    objects: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `CODE` or `CODE:OBJECT`. Raise `ArgumentError` if it is neither."""
        code, colon, objects = text.strip().partition(":")
        if code not in IGNORABLE_CODES:
            hint = suggestion(code, IGNORABLE_CODES)
            raise ArgumentError(f"{quote(code)} is not the code of a warning; {hint}")
        if colon and "/" not in objects:
            raise ArgumentError(
                f"{quote(objects)} is not an object; write it as a report does, like Pod/web"
            )
        return cls(code, objects or "*")

    def has(self, code: str, label: str) -> bool:
        """Return whether it selects this code on the object with this label."""
        return code == self.code and fnmatchcase(label, self.objects)


class Settings(NamedTuple):
    """The settings of one run. Each field has the meaning of the flag of its name."""

    release: Release
    exclude: list[Exclusion]
    ignore: list[Selection]
    fatal: list[Selection]
    strict: bool
    fail_if_empty: bool

    def ignores(self, code: str, label: str) -> bool:
        return any(selection.has(code, label) for selection in self.ignore)

    def is_fatal(self, code: str, label: str) -> bool:
        return any(selection.has(code, label) for selection in self.fatal)


def settings_from(flags: argparse.Namespace) -> Settings:
    """Return the settings. Flags add to the file's lists, and override its other values.

    Raises:
        ArgumentError: The file cannot be read, or a setting is wrong.
    """
    path, table = _config(flags)
    gates = table.get("feature-gates", {})
    try:
        # The file's values are checked by themselves first, so that an error can name the file.
        version = Release(table.get("kubernetes-version", str(DEFAULT_RELEASE))).version
        Release(ANY_GATE.version, gates)
        ignore = [Selection.parse(text) for text in table.get("ignore", ())]
        fatal = [Selection.parse(text) for text in table.get("fatal", ())]
    except ArgumentError as error:
        raise ArgumentError(f"{path}: {error}") from None
    exclude = [Exclusion(pattern, base=str(path.parent)) for pattern in table.get("exclude", ())]
    return Settings(
        release=Release(flags.kubernetes_version or version, gates | dict(flags.feature_gates)),
        exclude=exclude + [Exclusion(pattern) for pattern in flags.exclude],
        ignore=ignore + flags.ignore,
        fatal=fatal + flags.fatal,
        strict=flags.strict or table.get("strict", False),
        fail_if_empty=flags.fail_if_empty or table.get("fail-if-empty", False),
    )


def _config(flags: argparse.Namespace) -> tuple[Path, dict[str, Any]]:
    """Return the path of the settings file, and its settings. These are empty if there is none.

    Without --config, it is the nearest file from the current folder up to the repository's root.
    """
    if flags.config is not None:
        path = Path(flags.config)
        return path, _read_table(path) or {}
    here = Path.cwd()
    if flags.no_config:
        return here, {}
    for folder in (here, *here.parents):
        for name in CONFIG_FILES:
            path = folder / name
            table = _read_table(path) if _exists(path) else None
            if table is not None:
                return path, table
        if _exists(folder / ".git"):
            break
    return here, {}


def _exists(path: Path) -> bool:
    return os.access(path, os.F_OK)  # Unlike `Path.exists`, it does not raise if access is denied.


def _read_table(path: Path) -> dict[str, Any] | None:
    """Return the settings in a file, or None if it has only the settings of other tools."""
    is_shared = path.name == "pyproject.toml"
    try:
        with opened(str(path)) as file:
            text = "".join(text_blocks(file))
        if is_shared and not re.search(r"tool\W+k8scerts", text):
            return None
        import tomllib  # Most runs have no settings, and need not wait for this import.

        document = tomllib.loads(text)
    except (UnreadableError, ValueError, RecursionError) as error:
        raise ArgumentError(f"{path}: {excerpt(str(error), 200)}") from None
    has_tool_tables = is_shared or "tool" in document
    table = dig(document, "tool", "k8scerts") if has_tool_tables else document
    if table is None:
        return None
    if not isinstance(table, dict):
        raise ArgumentError(f"{path}: tool.k8scerts must be a table")
    for key, value in table.items():
        _check_setting(path, key, value)
    return table


def _check_setting(path: Path, key: str, value: object) -> None:
    """Raise `ArgumentError` if there is no such setting, or if its value has the wrong type."""
    if key not in _SETTING_TYPES:
        hint = suggestion(key, _SETTING_TYPES)
        raise ArgumentError(f"{path}: there is no setting {quote(key)}; {hint}")
    expected = _SETTING_TYPES[key]
    has_wrong_item = isinstance(value, list) and not all(isinstance(item, str) for item in value)
    if not isinstance(value, expected) or has_wrong_item:
        raise ArgumentError(f"{path}: {key} must be {_TOML_TYPES[expected]}")
