import importlib
import inspect
from pathlib import Path

import pytest

import k8scerts

PUBLIC = [path.stem for path in Path(k8scerts.__file__).parent.glob("[a-z]*") if path.stem != "py"]


def callables(module):
    for name in module.__all__:
        if inspect.isfunction(value := getattr(module, name)):
            yield name, value
        elif inspect.isclass(value):
            yield name, value
            for base in (b for b in value.__mro__ if b.__module__.startswith("k8scerts")):
                for key, member in vars(base).items():
                    wrapped = (getattr(member, way, None) for way in ("__func__", "fget", "func"))
                    function = next(filter(None, wrapped), member)
                    if inspect.isfunction(function) and not key.startswith("_"):
                        yield f"{name}.{key}", function


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_every_public_class_function_and_method_has_a_docstring_of_its_own(name):
    def is_missing(value):  # A named tuple makes one up from its fields.
        return not value.__doc__ or value.__doc__.startswith(f"{value.__name__}(")

    if name == "controller":
        pytest.importorskip("aiohttp")
    module = importlib.import_module(f"k8scerts.{name}")
    assert [label for label, value in callables(module) if is_missing(value)] == []
