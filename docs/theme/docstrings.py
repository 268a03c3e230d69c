"""Prepares docstrings, which are written for `help()`, for the API reference."""

import re
import textwrap

import griffe

EXAMPLE = re.compile(r"^Example:\n((?: {4}.*\n?|\n)+)", re.MULTILINE)
FIELD = re.compile(r"^ {4}([a-z]\w*): .*?(?:  # (?!noqa|type:)(.*))?$", re.MULTILINE)


class ForTheSite(griffe.Extension):
    """Shows examples as code, and lists a record's fields."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Fence what stands under `Example:`, or it would be read as prose."""
        if obj.docstring:
            obj.docstring.value = EXAMPLE.sub(_fenced, obj.docstring.value)

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        """List each annotated field with the comment on its line, unless the docstring does."""
        if not cls.docstring or "Attributes:" in cls.docstring.value:
            return
        listed = [
            f"- `{name}: {cls[name].annotation}`" + (f" – {comment}" if comment else "")
            for name, comment in FIELD.findall(cls.source)
            if name in cls.attributes
        ]
        if listed:
            cls.docstring.value += "\n\n**Fields:**\n\n" + "\n".join(listed)


def _fenced(example: re.Match[str]) -> str:
    code = textwrap.dedent(example[1]).strip()
    return f"**Example:**\n\n```{'pycon' if code.startswith('>>>') else 'python'}\n{code}\n```\n\n"
