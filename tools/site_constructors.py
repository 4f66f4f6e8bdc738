"""Shows the reference the constructors of attrs classes, which exist only at run time."""

import inspect

import attrs
import griffe


class AttrsConstructors(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        is_ours = any(decorator.callable_path.startswith("attrs.") for decorator in cls.decorators)
        runtime = griffe.dynamic_import(cls.path) if is_ours else None
        if not attrs.has(runtime) or "__init__" in cls.members:
            return
        package = griffe.dynamic_import(".".join(cls.path.split(".")[:2]))
        if cls.name not in getattr(package, "__all__", ()):
            return  # A subclass with private parts would inherit the constructor.
        parameters = [griffe.Parameter("self")]
        for name, given in inspect.signature(runtime).parameters.items():
            if name not in attrs.fields_dict(runtime):
                return  # It has private parts, so only the library makes it.
            field = cls.members.get(name)
            parameters.append(
                griffe.Parameter(
                    name,
                    annotation=field.annotation if field else "Any",
                    kind=griffe.ParameterKind[given.kind.name.lower()],
                    default=None if given.default is given.empty else _shown(given.default),
                )
            )
        cls.set_member(
            "__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        )


def _shown(default: object) -> str:
    text = repr(default)
    return text if len(text) < 40 else "..."
