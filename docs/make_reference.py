"""Run this to write reference.md from the docstrings of jamloop's public names."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import jamloop

OPENING = """# API reference

Every public name, from its docstring; `docs/make_reference.py` writes this page. Examples assume
`import jamloop` and `import numpy as np`. `jamloop.__version__` is the release.
"""


def as_markdown(docstring):
    """A docstring in NumPy's style."""
    summary, *sections = re.split(r"^(\w+)\n-{3,}\n", docstring.replace("``", "`"), flags=re.M)
    parts = [summary.strip().replace("::\n", ":\n")]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            words, prompt, code = body.partition(">>>")
            parts += [words.strip(), f"```pycon\n{prompt}{code.rstrip()}\n```"]
        else:
            entries = re.findall(r"^(\S.*)\n((?: .*\n?)+)", body, flags=re.M)
            lines = [f"- `{name}`: {' '.join(text.split())}" for name, text in entries]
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


def page():
    parts = [OPENING]
    for name in sorted(jamloop.__all__, key=lambda name: (name[0].isupper(), name)):
        found = getattr(jamloop, name)
        body = [as_markdown(inspect.getdoc(found))]
        body = (
            [*body, *members_of(found)] if inspect.isclass(found) else [call_of(name, found), *body]
        )
        parts.append("\n\n".join([f"## {name}", *body]) + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
