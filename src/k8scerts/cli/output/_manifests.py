"""Manifests as YAML that kubectl reads back as it was meant."""

from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from k8scerts._documents import plain_value


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    """PyYAML would leave `y` or `1e3` bare, which kubectl takes for a boolean and a number."""
    style = "|" if "\n" in text else None if plain_value(text) == text else '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _text)


def to_yaml(bodies: Iterable[Mapping[str, Any]]) -> str:
    """Begin each document with `---`, so that the text can be appended to a file."""
    return yaml.dump_all(bodies, Dumper=_Dumper, sort_keys=False, explicit_start=True)
