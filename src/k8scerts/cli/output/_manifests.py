"""Manifests as YAML that kubectl reads back as it was meant."""

from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from k8scerts._documents import plain_value


class _Dumper(yaml.SafeDumper):
    """Writes a value in full each time that it comes, with no anchors."""

    def ignore_aliases(self, data: object) -> bool:
        return True


def _represent_text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    if "\n" in text:
        style = "|"
    elif plain_value(text) != text:
        # PyYAML would leave `y` or `1e3` bare, which kubectl takes for a boolean and a number.
        style = '"'
    else:
        style = None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _represent_text)


def to_yaml(bodies: Iterable[Mapping[str, Any]]) -> str:
    """Return the manifests as YAML. Each begins with `---`, so it can be appended to a file."""
    return yaml.dump_all(bodies, Dumper=_Dumper, sort_keys=False, explicit_start=True)
