"""The first promise: the released names, parameters and flags may only be added to."""

import ast
import inspect
import json
import re
from collections import Counter
from pathlib import Path

import pytest

import pkf
from pkf._store import FIELDS
from pkf.cli import main
from support import STORED

SOURCE = Path(pkf.__file__).parent


def parameters(function):
    return [
        [name, given.kind.name, "required" if given.default is given.empty else repr(given.default)]
        for name, given in inspect.signature(function).parameters.items()
    ]


def public_items():
    for name in pkf.__all__:
        part = getattr(pkf, name)
        if inspect.ismodule(part):
            yield from ((f"{name}.{inner}", getattr(part, inner)) for inner in part.__all__)
        else:
            yield name, part


def surface():
    found = {}
    for name, item in public_items():
        found[name] = parameters(item)
        for inner, member in vars(item).items() if inspect.isclass(item) else ():
            if not inner.startswith("_"):
                found[f"{name}.{inner}"] = parameters(member) if inspect.isfunction(member) else []
    for name, command in main.commands.items():
        for option in command.params:
            info = option.to_info_dict()
            for flag in option.opts:
                found[f"pkf {name} {flag}"] = {
                    "choices": list(info["type"].get("choices", [])),
                    "default": option.default
                    if isinstance(option.default, str | int | float) and option.default
                    else None,
                    "required": option.required,
                    "is_flag": info.get("is_flag", False),
                    "multiple": option.multiple,
                }
    return found


def test_what_was_released_is_still_there():
    """The file holds `surface()` of the last release."""
    now = surface()
    for name, released in json.loads((STORED / "surface.json").read_text()).items():
        current = now[name]
        if isinstance(released, dict):
            assert set(released.pop("choices")) <= set(current.pop("choices")), name
            assert current.pop("multiple") >= released.pop("multiple"), name
            assert current == released, name
            continue
        by_place = [each for each in released if each[1] != "KEYWORD_ONLY"]
        assert current[: len(by_place)] == by_place, name
        assert all(each in current for each in released), name
        assert all(each[2] != "required" for each in current if each not in released), name


def test_every_shared_text_is_filled_in():
    assert [name for name, item in public_items() if re.search(r"\n *\$\w+\n", item.__doc__)] == []
    assert "key\n    The `key_added` of the filter." in pkf.tl.smooth.__doc__


@pytest.mark.parametrize("tool", pkf.tl.__all__)
def test_a_tools_docstring_names_what_it_stores(tool):
    fields, text = FIELDS[tool], getattr(pkf.tl, tool).__doc__
    returns = text[text.index("Returns\n") : text.index("See Also\n")]
    named = re.findall(r'(?:"pkf_|`_)(\w+)', returns)
    for field in (*fields.rows, *fields.in_var):
        assert any(f"_{fields.prefix}{field}".endswith(f"_{name}") for name in named), field


def definitions(kind):
    for path in SOURCE.rglob("*.py"):
        yield from (x for x in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(x, kind))


def test_a_long_function_says_what_it_does():
    long = [x for x in definitions(ast.FunctionDef) if x.end_lineno - x.lineno >= 19]
    assert long
    assert [x.name for x in long if not ast.get_docstring(x)] == []


def test_no_two_classes_share_a_name():
    names = Counter(x.name.lstrip("_") for x in definitions(ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    "part", sorted(path.name for path in SOURCE.glob("[!.]*") if (path / "__init__.py").exists())
)
def test_a_folder_is_entered_through_its_init(part):
    """So are those in `_core`. Those in `io` are steps of one reader, and are not."""
    for path in (SOURCE / part).rglob("*.py"):
        here = path.parent.relative_to(SOURCE.parent).parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pkf."):
                *folder, _ = target = node.module.split(".")
                is_file = not SOURCE.parent.joinpath(*target).is_dir()
                own = folder[:2] == list(here[:2]) and (part != "_core" or folder == list(here))
                assert not is_file or own or folder == ["pkf"], f"{path}: {node.module}"
