"""Run this to write the pages of docs/reference that are made from the code.

A key or a field is described by its *attribute docstring*: the string on the line after it.
"""

import ast
import inspect
import json
import re
import textwrap
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path

import click
import msgspec

import jamloop
from jamloop.attacker import kinds
from jamloop.attacker.plan import PartKeys, WholeKeys
from jamloop.attacker.strategies.file import FileKeys
from jamloop.cli.main import main
from jamloop.lab.results.safety import LimitResult
from jamloop.lab.results.summary import Realtime, Spread, Summary
from jamloop.lab.results.trace import Trace
from jamloop.lab.results.verdict.losses import Assessment
from jamloop.lab.scenario.keys import LoopKeys, PlantKeys, ScenarioKeys
from jamloop.nodes.node import Network
from jamloop.theory.schemes import registry
from jamloop.theory.schemes.linear.keys import ControllerKeys, LoadKeys, PidKeys

FOLDER = Path(__file__).absolute().parent / "reference"
NOTICE = "<!-- docs/make_reference.py writes this page from the code. Do not edit it here. -->"


def one_line(text):
    return " ".join(text.replace("``", "`").split())


def table(headings, rows):
    lines = ["| " + " | ".join(headings) + " |", "|" + "---|" * len(headings)]
    for row in rows:
        cells = [cell.replace("|", r"\|") for cell in row]
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)


def quoted(names):
    return ", ".join(f"`{name}`" for name in names)


@cache
def attribute_docstrings(kind):
    """Return the docstring of each field that this class declares itself."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    found = {}
    for statement, following in pairwise(definition.body):
        if isinstance(statement, ast.AnnAssign) and isinstance(following, ast.Expr):
            found[statement.target.id] = one_line(following.value.value)
    return found


def meaning_of(kind, name):
    for ancestor in kind.__mro__:
        if name in inspect.get_annotations(ancestor):
            described = attribute_docstrings(ancestor)
            if name in described:
                return described[name]
    raise LookupError(f"{kind.__qualname__}.{name} needs a docstring on the line after it")


# Scenario keys


def default_of(field, meaning):
    """Return the default as TOML. It is empty where the meaning says what happens."""
    if field.required and "Default:" not in meaning:
        return "required"
    if field.default in (None, msgspec.NODEFAULT, ""):
        return ""
    return f"`{json.dumps(field.default)}`"


def described_keys(kind):
    """Yield each key's name, default and meaning."""
    for field in msgspec.structs.fields(kind):
        meaning = meaning_of(kind, field.name)
        yield field.encode_name, default_of(field, meaning), meaning


def key_table(*structs):
    rows = []
    for kind in structs:
        rows += [[f"`{key}`", default, meaning] for key, default, meaning in described_keys(kind)]
    return table(["key", "default", "meaning"], rows)


def keys_by_scheme():
    rows = []
    for scheme in registry.BUILT_IN:
        keys = registry.keys_for(scheme).user_keys()
        if registry.traits_of(scheme).takes_deadline:
            keys.append("deadline")
        rows.append([f"`{scheme}`", quoted(sorted(keys, key=str.lower))])
    return table(["scheme", "its keys"], rows)


def scheme_keys():
    """Return a table with a row for each key, or several if its meaning depends on the scheme."""
    schemes_of = {}
    for scheme in registry.BUILT_IN:
        kind = registry.keys_for(scheme)
        for key, default, meaning in described_keys(kind):
            if key in kind.user_keys():
                schemes_of.setdefault((key, default, meaning), []).append(scheme)
    rows = []
    for described in sorted(schemes_of, key=lambda described: described[0].lower()):
        key, default, meaning = described
        schemes = schemes_of[described]
        named = "all" if len(schemes) == len(registry.BUILT_IN) else ", ".join(schemes)
        rows.append([f"`{key}`", named, default, meaning])
    return table(["key", "schemes", "default", "meaning"], rows)


def choices(key, kinds_by_name):
    """Yield a section for each value that this key of ``[attack]`` may have."""
    for name, kind in kinds_by_name.items():
        yield f'### `{key} = "{name}"`'
        if name == "file":
            yield "Jams as a [schedule or a measured log](attacks.md#schedule-files) says."
            yield key_table(FileKeys)
            continue
        yield one_line(inspect.getdoc(kind))
        if kind.__struct_fields__:
            yield key_table(kind)


def keys_page():
    yield "# Scenario keys"
    yield (
        "These are all the keys of a [scenario](scenarios.md). Only the plant's matrices, `time` "
        "and `dt` must be given. The size of a vector is that of its largest entry."
    )
    yield key_table(ScenarioKeys)
    yield "## `[plant]`"
    yield key_table(PlantKeys)
    yield "## `[control]`"
    yield (
        f"`scheme` names [one of the schemes](schemes.md), and is `{registry.DEFAULT_SCHEME}` by "
        "default. It may also be [your own](../guides/own-code.md#a-scheme), as `module:Class`. "
        "Every scheme takes `horizon` and `authenticate`. A scheme refuses the keys of the others."
    )
    yield keys_by_scheme()
    yield "### Keys of the loop"
    yield key_table(LoopKeys)
    yield "### Keys of the schemes"
    yield scheme_keys()
    for name, kind in {"controller": ControllerKeys, "pid": PidKeys, "load": LoadKeys}.items():
        yield f"### `control.{name}` of the linear scheme"
        yield key_table(kind)
    yield "## `[attack]`"
    yield (
        "[Attacks](attacks.md) has examples. `effect` says what happens to a sample under attack: "
        f"`drop` by default, or one of the forgeries {quoted(kinds.EFFECTS)}. `kind` and `effect` "
        "may also name your own class, as `module:Class`."
    )
    yield key_table(PartKeys, WholeKeys, kinds.OwnEffectKeys)
    yield from choices("kind", kinds.KINDS)
    yield from choices("effect", kinds.EFFECTS)
    yield "## `[network]`"
    yield key_table(Network)


# The summary and the trace


def field_table(kind, heading="field"):
    rows = [[f"`{name}`", meaning_of(kind, name)] for name in inspect.get_annotations(kind)]
    return table([heading, "meaning"], rows)


def summary_page():
    yield "# Summary fields and trace columns"
    yield (
        "A [record](records.md) has its result in `summary.json`, and its steps in `trace.csv`. "
        "In Python they are `record.summary` and `record.trace`. ‖x‖ is the size of the largest "
        "entry of x. Peaks and means count every input period of a step. "
        "**Check `certified` before you cite a certificate.**"
    )
    yield "## The summary"
    yield field_table(Summary)
    yield "The fields of `certificate` are those of [`Certificate`](python.md#certificate)."
    yield "### Each entry of `limits`"
    yield field_table(LimitResult)
    yield "### `losses`"
    yield field_table(Assessment)
    yield "### `realtime`"
    yield field_table(Realtime)
    yield "Its `round_trip` and `jitter` each have these fields:"
    yield field_table(Spread)
    yield "## The trace"
    yield (
        "`trace.csv` has a row for each step, and its first column is `step`. A flag is 0 or 1. "
        "Each number is written with all its digits."
    )
    yield field_table(Trace, "column")


# Commands


def command_sections(command, context):
    if command.hidden:
        return
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            member = command.get_command(context, name)
            yield from command_sections(member, click.Context(member, context, name))
        return
    description, _, example = inspect.cleandoc(command.help).partition("\b\n")
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield f"## {context.command_path}"
    yield f"`{usage}`"
    yield description.strip()
    if example:
        _, _, lines = example.partition("\n")
        yield f"```shell\n{textwrap.dedent(lines)}\n```"
    rows = []
    for option in command.params:
        if isinstance(option, click.Option) and not option.hidden and option.name != "traceback":
            flags, meaning = option.get_help_record(context)
            rows.append([f"`{flags}`", one_line(meaning)])
    if rows:
        yield table(["option", "meaning"], rows)


def commands_page():
    yield "# Commands"
    yield (
        "`jamloop COMMAND --help` prints the same. Each command also takes `--traceback`, which "
        "shows where your own class raised an exception. `SCENARIO` is a "
        "[scenario's file](scenarios.md), a plant file, a record's folder or a built-in name."
    )
    yield from command_sections(main, click.Context(main, info_name="jamloop"))


# Python names


def as_markdown(docstring):
    """Return a docstring of NumPy's style as Markdown."""
    text = re.sub(r"docs/(\S+\.md)", r"[docs/\1](../\1)", docstring.replace("``", "`"))
    summary, *sections = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.M)
    parts = [summary.strip().replace("::\n", ":\n")]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            words, prompt, code = body.partition(">>>")
            parts += [words.strip(), f"```pycon\n{prompt}{code.rstrip()}\n```"]
        else:
            entries = re.findall(r"^(\S.*)\n((?: .*\n?)+)", body, flags=re.M)
            lines = [f"- `{name}`: {one_line(meaning)}" for name, meaning in entries]
            parts.append("\n".join([f"**{title}**", *lines]))
    return "\n\n".join(filter(None, parts))


def call_of(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"`{name}{inspect.Signature(bare)}`"


def members_of(kind):
    for name, member in inspect.getmembers(kind):
        if name.startswith("_") or hasattr(Exception, name):
            continue
        if isinstance(member, property | cached_property):
            yield f"`.{name}`: {as_markdown(inspect.getdoc(member))}"
        elif inspect.isroutine(member):
            yield f"{call_of(f'.{name}', member)}: {as_markdown(inspect.getdoc(member))}"


def python_page():
    yield "# Python names"
    yield (
        "These are the names in `jamloop.__all__`. They will keep working; everything else may "
        "change. The package is typed, and a script needs no `__main__` guard. The examples assume "
        "`import jamloop` and `import numpy as np`. `jamloop.__version__` is the release."
    )
    yield (
        "In a notebook, a scenario, a design, a record and a sweep each show as a short table, and "
        "long work shows its progress. `examples/tour.ipynb` is a tour."
    )
    for name in sorted(jamloop.__all__, key=lambda name: (name[0].isupper(), name)):
        found = getattr(jamloop, name)
        yield f"## {name}"
        if inspect.isclass(found):
            yield as_markdown(inspect.getdoc(found))
            yield from members_of(found)
        else:
            yield call_of(name, found)
            yield as_markdown(inspect.getdoc(found))


PAGES = {
    "keys.md": keys_page,
    "summary.md": summary_page,
    "commands.md": commands_page,
    "python.md": python_page,
}


def text_of(name):
    return "\n\n".join([NOTICE, *PAGES[name]()]) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        (FOLDER / page).write_text(text_of(page), encoding="utf-8")
