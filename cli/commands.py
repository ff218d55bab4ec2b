"""Turns each public function into a subcommand, and a command line back into a call."""

from __future__ import annotations

import argparse
import ast
import inspect
import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass, replace
from enum import Enum
from typing import Any, Callable

from .. import geo
from ..geo.common.signatures import Argument, arguments_of, documented_arguments, section

# Functions that neither read nor write anything that a shell could use.
NOT_COMMANDS = ("load_transform", "register_arrays", "register_xarray")
NAMES = {name.replace("_", "-"): name for name in geo.__all__ if name.islower() and name not in NOT_COMMANDS}
"""Each command's function. Only that of the command in hand is imported."""
# The fields of any other class of options keep their own names. These would clash, or mean nothing, without a prefix.
PREFIXED = ("Layer", "SurfaceAxis")
NOT_OPTIONS = ("Progress", "Transform", "DatumTransformations")
NONE = "none"


@dataclass(frozen=True)
class Option:
    """One word of the command line: a function's argument, or a field of the class of options that it takes."""

    argument: Argument
    field: Argument | None = None

    @property
    def name(self) -> str:
        if self.field is None:
            return self.argument.name
        is_prefixed = getattr(_option_class(self.argument), "__name__", None) in PREFIXED
        return f"{self.argument.name}_{self.field.name}" if is_prefixed else self.field.name

    @property
    def flag(self) -> str:
        return f"--{_dashed(self.name)}"


class Command:
    def __init__(self, name: str, with_help: bool = True) -> None:
        """`name` is one of `NAMES`. The help takes longer to find than a small pair does to register."""
        self.function: Callable[..., Any] = getattr(geo, NAMES[name])
        self.name, self._with_help = name, with_help
        read = documented_arguments if with_help else arguments_of
        arguments = read(self.function)
        if any(argument.is_positional and argument.item_types for argument in arguments):
            # Beside a list, a word that is left out could not be told from the others.
            arguments = [
                replace(one, default=inspect.Parameter.empty) if one.is_positional else one for one in arguments
            ]
        self.options = [option for argument in arguments for option in _options(argument, read)]

    def add_to(self, subparsers: Any) -> argparse.ArgumentParser:
        text = (inspect.getdoc(self.function) or "").partition("\nArgs:")[0].replace("%", "%%")
        examples = "".join(f"  {line}\n" for line in self.examples()) if self._with_help else ""
        parser: argparse.ArgumentParser = subparsers.add_parser(
            self.name,
            help=text.partition("\n")[0],
            description=text,
            epilog=f"example, in the folder that holds sample/:\n{examples}",
            usage=f"crossreg {self.name} [options] {' '.join(self._positionals())}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,  # or a new option could break a script
        )
        for option in self.options:
            _add(parser, option)
        return parser

    def call(self, given: dict[str, Any], progress: geo.Progress) -> Any:
        plain: dict[str, Any] = {}
        fields: dict[Argument, dict[str, Any]] = {}
        for option in (option for option in self.options if option.name in given):
            if option.field is None:
                plain[option.name] = given[option.name]
            else:
                fields.setdefault(option.argument, {})[option.field.name] = given[option.name]
        for argument, values in fields.items():
            plain[argument.name] = _built(argument, plain.get(argument.name), values)
        return self.function(**plain, progress=progress)

    def examples(self) -> list[str]:
        """The calls in the docstring's example, as command lines."""
        import doctest

        source = "".join(
            step.source for step in doctest.DocTestParser().get_examples(section(self.function, "Example"))
        )
        calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
        return [
            shlex.join(["crossreg", name, *Command(name, with_help=False)._words(call)])
            for call in sorted(calls, key=lambda call: call.lineno)
            if (name := getattr(call.func, "id", "").replace("_", "-")) in NAMES
        ]

    def _positionals(self) -> Iterator[str]:
        for argument in (option.argument for option in self.options if _is_positional(option)):
            word = argument.name.upper() + ("..." if argument.item_types else "")
            yield word if argument.is_required else f"[{word}]"

    def _words(self, call: ast.Call) -> Iterator[str]:
        names = [option.name for option in self.options if _is_positional(option)]
        for name, node in [*zip(names, call.args), *((keyword.arg, keyword.value) for keyword in call.keywords)]:
            options = {one.field and one.field.name: one for one in self.options if one.argument.name == name}
            parts: list[tuple[str | None, ast.expr]] = [(None, node)]
            if isinstance(node, ast.Call):
                parts = [*((None, first) for first in node.args), *((one.arg, one.value) for one in node.keywords)]
            for field, value in parts:
                yield from _spelled(options[field], value)


def _options(argument: Argument, read: Callable[[Any], list[Argument]]) -> Iterator[Option]:
    if _parser_of(argument):
        yield Option(argument)
    if kind := _option_class(argument):
        fields = (field for field in read(kind) if field.name not in ("path", "name"))
        yield from (Option(argument, field) for field in fields if _parser_of(field))


def _option_class(argument: Argument) -> type | None:
    public = (kind for kind in (*argument.types, *argument.item_types) if kind.__name__ in geo.__all__)
    return next((kind for kind in public if is_dataclass(kind) and kind.__name__ not in NOT_OPTIONS), None)


def _is_positional(option: Option) -> bool:
    return option.field is None and option.argument.is_positional


def _parser_of(argument: Argument) -> type | None:
    """The first of its types that a word can stand for."""
    kinds = (str if kind is os.PathLike else kind for kind in (*argument.types, *argument.item_types))
    return next((kind for kind in kinds if kind in (str, int, float, bool) or issubclass(kind, Enum)), None)


def _add(parser: argparse.ArgumentParser, option: Option) -> None:
    argument = option.field or option.argument
    kind = _parser_of(argument) or str
    settings: dict[str, Any] = {"help": argument.meaning.replace("%", "%%")}
    if kind is bool:
        parser.add_argument(option.flag, action="store_true", **settings)
        if argument.default is not False:
            negated = f"--no-{option.flag[2:]}"
            parser.add_argument(negated, action="store_false", dest=option.name, help=f"The opposite of {option.flag}.")
        return
    more: dict[str, Any] = {"type": kind, "metavar": {int: "N", float: "NUMBER"}.get(kind, "TEXT")}
    if issubclass(kind, Enum):
        more = {"type": _member_of(kind), "metavar": "NAME"}
        settings["help"] += f" One of: {', '.join(_dashed(member.name) for member in kind)}."
    if argument.default not in (None, (), "", inspect.Parameter.empty):
        defaults = argument.default if isinstance(argument.default, tuple) else [argument.default]
        settings["help"] += (
            f" Default: {' '.join(_dashed(d.name) if isinstance(d, Enum) else str(d) for d in defaults)}."
        )
    if not _is_positional(option):
        if argument.item_types:  # several words in a row would swallow a path that follows, but numbers cannot
            more.update({"action": "extend", "nargs": "+"} if kind is float else {"action": "append"})
        parser.add_argument(option.flag, **settings, **more)
        return
    if argument.is_required and type(None) in argument.types:
        more["type"] = lambda word: None if word == NONE else kind(word)
        settings["help"] += f" The word '{NONE}' leaves it out."
    count = "+" if argument.item_types else None if argument.is_required else "?"
    default = {} if argument.is_required else {"default": argument.default}
    parser.add_argument(option.name, nargs=count, **settings, **{**more, "metavar": option.name.upper()}, **default)


def _member_of(kind: type[Enum]) -> Callable[[str], Enum]:
    """By its name, or by its number in the dialogs."""
    members = {word: member for member in kind for word in (_dashed(member.name), str(member.value))}

    def member(word: str) -> Enum:
        if word.lower() not in members:
            raise argparse.ArgumentTypeError(f"'{word}' is none of {', '.join(_dashed(one.name) for one in kind)}")
        return members[word.lower()]

    return member


def _built(argument: Argument, given: Any, fields: dict[str, Any]) -> Any:
    """The class of options that an argument takes, around the path that was given for it, if it has one."""
    kind: Any = _option_class(argument)
    if isinstance(given, list):
        return [kind(path, **fields) for path in given]
    if given is not None:
        return kind(given, **fields)
    if _parser_of(argument):
        name = argument.name.upper() if argument.is_positional else f"--{_dashed(argument.name)}"
        raise geo.InputError(f"The option for '{_dashed(next(iter(fields)))}' needs {name}. Give that too.")
    default: Any = argument.default
    return kind(**fields) if default is None else replace(default, **fields)


def _spelled(option: Option, node: ast.expr) -> Iterator[str]:
    """A value in an example, as words."""
    for item in node.elts if isinstance(node, (ast.List, ast.Tuple)) else [node]:
        value = _dashed(item.attr) if isinstance(item, ast.Attribute) else ast.literal_eval(item)
        if isinstance(value, bool):
            yield option.flag if value else f"--no-{option.flag[2:]}"
        elif _is_positional(option):
            yield NONE if value is None else str(value)
        else:
            yield from (option.flag, str(value))


def _dashed(name: str) -> str:
    return name.lower().replace("_", "-")
