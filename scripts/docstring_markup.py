"""A Griffe extension for the habits of our docstrings that the reference would misread."""

import re

import griffe

# Markdown would take `>>>` for a nested quotation.
DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
# One entry may describe several names, and Griffe would take all after a plain space for a type.
SEVERAL_NAMES = re.compile(r"^    \w+(?:, \w+)+:", re.MULTILINE)
# Griffe gives an attribute that it cannot find the type of the one before. The signature has the
# types, so each attribute gets an empty one.
ATTRIBUTES = re.compile(r"^Attributes:\n(?:    .*\n?)+", re.MULTILINE)
ENTRY = re.compile(r"^(    \w[^ :]*):", re.MULTILINE)


class DocstringMarkup(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            text = DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            text = SEVERAL_NAMES.sub(lambda names: names[0].replace(", ", ",\N{EN SPACE}"), text)
            obj.docstring.value = ATTRIBUTES.sub(lambda part: ENTRY.sub(r"\1 ():", part[0]), text)
