"""Lets the API reference show a docstring's `Example:` as code, as it does `Examples:`."""

import re

import griffe


class OneExample(griffe.Extension):
    """Renames the section before the docstring is parsed."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
