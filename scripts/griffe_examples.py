"""For the manual's site: Markdown would take a docstring's `>>>` lines for nested quotations."""

import griffe


class HeadExamples(griffe.Extension):
    """Gives bare examples the heading under which they are shown as code."""

    def on_instance(self, *, obj, **_):
        if obj.docstring and "Examples\n---" not in obj.docstring.value:
            obj.docstring.value = obj.docstring.value.replace(
                "\n>>>", "\nExamples\n--------\n>>>", 1
            )
