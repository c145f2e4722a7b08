"""Teaches Griffe, which reads the source for the API reference, two habits of this code."""

from typing import Any

import griffe


class Habits(griffe.Extension):
    """A field's comment is its docstring, and `name = Class` is another name of that class."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        is_field = attr.parent.is_class and attr.annotation is not None
        if is_field and attr.docstring is None:
            attr.docstring = griffe.Docstring(attr.lines[-1].partition("  # ")[2], parent=attr)

    def on_module_members(self, *, mod: griffe.Module, **_: Any) -> None:
        for name, member in list(mod.members.items()):
            if not member.is_alias and member.is_attribute and isinstance(member.value, griffe.ExprName):
                mod.set_member(name, griffe.Alias(name, member.value.canonical_path))
