"""Prepares the docstrings for the manual's site."""

import griffe


class ForTheSite(griffe.Extension):
    def on_instance(self, *, obj, **_):
        """Heads bare examples, since Markdown would take their `>>>` for nested quotations."""
        if obj.docstring and "Examples\n---" not in obj.docstring.value:
            heading = "\nExamples\n--------\n>>>"
            obj.docstring.value = obj.docstring.value.replace("\n>>>", heading, 1)

    def on_class_members(self, *, cls, **_):
        """Hides the constructors of answers such as `Result`, which users never call."""
        if cls.docstring and "Attributes\n---" in cls.docstring.value:
            cls.set_member("__init__", griffe.Function("__init__"))
