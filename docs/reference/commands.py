"""An MkDocs hook that appends each command's help to commands.md."""

import html
import inspect
from collections.abc import Iterator
from typing import Any

import typer

from ezsegway.cli import make_app


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "reference/commands.md":
        return markdown
    commands = typer.main.get_command(make_app()).commands
    return "\n".join(
        [markdown, *(x for name in sorted(commands) for x in _section(commands[name]))]
    )


def _section(command: Any, group: str = "") -> Iterator[str]:
    name = group + command.name
    if hasattr(command, "commands"):
        for each in command.commands.values():
            yield from _section(each, f"{name} ")
        return
    shown = [each for each in command.params if not each.hidden]
    arguments = [each for each in shown if each.param_type_name == "argument"]
    usage = [_name(each) if each.required else f"[{_name(each)}]" for each in arguments]
    usage += ["[OPTIONS]"] if len(shown) > len(arguments) else []
    yield f"\n## {name}\n\n```text\nezsegway {name} {' '.join(usage)}\n```\n"
    yield html.escape(inspect.cleandoc(command.help), quote=False) + "\n"
    if shown:
        yield "| argument or flag | meaning | default |\n| --- | --- | --- |"
    for each in shown:
        meaning = html.escape(" ".join((each.help or "").split()), quote=False).replace("|", r"\|")
        yield f"| `{_name(each)}` | {meaning} | {_default(each)} |"


def _name(parameter: Any) -> str:
    value = (parameter.metavar or parameter.name.upper()).strip("[]")
    if parameter.param_type_name == "argument":
        return value
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _default(parameter: Any) -> str:
    value = parameter.default
    if parameter.required:
        return "required"
    if isinstance(value, bool):
        value = parameter.opts[0] if value else next(iter(parameter.secondary_opts), None)
    return "" if value in (None, "") else f"`{value}`"
