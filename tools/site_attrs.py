"""What the reference cannot see of an attrs class by reading its source."""

import inspect
from collections.abc import Iterator

import attrs
import griffe

LONGEST_DEFAULT = 40


class AttrsClasses(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        classes = list(classes_in(pkg))
        for cls in classes:
            document_fields(cls)
        for cls in classes:
            inherit_docstrings(cls)
            add_constructor(cls)


def classes_in(module: griffe.Module) -> Iterator[griffe.Class]:
    for member in module.members.values():
        if member.is_alias:
            continue
        if member.is_module:
            yield from classes_in(member)
        elif member.is_class:
            yield member


def document_fields(cls: griffe.Class) -> None:
    """Move each line under `Attributes:` to its field, so that subclasses show that field too."""
    if not cls.docstring:
        return
    sections = cls.docstring.parse("google", warnings=False)
    for section in list(sections):
        if section.kind is not griffe.DocstringSectionKind.attributes:
            continue
        if all(field.name in cls.all_members for field in section.value):
            for field in section.value:
                member = cls.members.get(field.name) or inherited_copy(cls, field.name)
                member.docstring = griffe.Docstring(field.description, parent=member)
                member.labels.clear()  # They only say that it is an attribute.
            sections.remove(section)
            cls.docstring.parsed = sections


def inherited_copy(cls: griffe.Class, name: str) -> griffe.Attribute:
    """Give the class its own copy of an inherited field, to be described in its own words."""
    cls.set_member(name, griffe.Attribute(name, annotation=cls.all_members[name].annotation))
    return cls.members[name]


def inherit_docstrings(cls: griffe.Class) -> None:
    """Describe a field that a class only sets, such as `kind`, as its base does."""
    for name, member in cls.members.items():
        for base in cls.mro():
            if member.is_attribute and not member.docstring and name in base.members:
                member.docstring = base.members[name].docstring
                member.labels.clear()


def add_constructor(cls: griffe.Class) -> None:
    """Add the `__init__` that attrs writes at run time, if users may call it."""
    is_attrs = any(decorator.callable_path.startswith("attrs.") for decorator in cls.decorators)
    if not is_attrs or "__init__" in cls.members:
        return
    package = griffe.dynamic_import(".".join(cls.path.split(".")[:2]))
    if cls.name not in getattr(package, "__all__", ()):
        return  # A subclass with private parts would inherit the constructor.
    runtime = griffe.dynamic_import(cls.path)
    parameters = [griffe.Parameter("self")]
    for name, given in inspect.signature(runtime).parameters.items():
        if name not in attrs.fields_dict(runtime):
            return  # It has private parts, so only the library makes it.
        parameter = griffe.Parameter(
            name,
            annotation=cls.all_members[name].annotation,
            kind=griffe.ParameterKind[given.kind.name.lower()],
            default=None if given.default is given.empty else shown(given.default),
        )
        parameters.append(parameter)
    constructor = griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
    cls.set_member("__init__", constructor)


def shown(default: object) -> str:
    text = repr(default)
    return text if len(text) < LONGEST_DEFAULT else "..."
