"""A Griffe extension for two habits of our docstrings that the reference would misread."""

import re

import griffe

# Markdown would take `>>>` for a nested quotation.
DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
# One entry may describe several names, and Griffe would take all after a plain space for a type.
SEVERAL_NAMES = re.compile(r"^    \w+(?:, \w+)+:", re.MULTILINE)


class DocstringMarkup(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            text = DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            obj.docstring.value = SEVERAL_NAMES.sub(
                lambda names: names[0].replace(", ", ",\N{EN SPACE}"), text
            )
