"""Gives the API reference each function's docstring as `help` shows it, with the shared arguments filled in."""

import inspect

import griffe


class Completed(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        if func.docstring and any(str(each.value) == "with_shared_arguments" for each in func.decorators):
            func.docstring.value = inspect.getdoc(griffe.dynamic_import(func.path))
