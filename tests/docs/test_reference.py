"""The manual names all that the code has, and its links lead somewhere."""

import re
from dataclasses import fields

import pytest
from typer.main import get_command

import rarecli
from docs import generate
from rarecli.cli.app import app
from rarecli.config.fields import kinds_of
from rarecli.config.importance_sections import ImportanceKinds
from rarecli.config.method_sections import MethodKinds
from rarecli.config.model_sections import ModelSection
from rarecli.config.schema import json_schema
from rarecli.expressions.syntax.parser import FUNCTIONS
from rarecli.runner.piloting import Pilot, PilotRow
from rarecli.runner.results import Milestone, Results, Row
from rarecli.stats.audit import Audit, NeglectedBranches
from rarecli.stats.earlier_runs import EarlierRun
from rarecli.stats.evidence import CycleEvidence, Evidence, LevelEvidence, Mean
from rarecli.stats.step_effect import StepEffect
from rarecli.stats.tails import Tail, TailPoint
from rarecli.trust.verdict import CHECKS
from tests.docs.pages import FENCE, PAGES, ROOT, name, read


def missing(names, page):
    text = read(f"docs/{page}.md")
    return [item for item in names if not re.search(rf"`{re.escape(item)}[` ]", text)]


def field_names(*classes):
    return [field.name for item in classes for field in fields(item)]


def in_source(pattern):
    return {
        found for file in ROOT.glob("rarecli/**/*.py") for found in re.findall(pattern, read(file))
    }


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", generate.PAGES, ids=name)
def test_the_generated_tables_are_current(page):
    assert read(page) == generate.regenerated(read(page)), "run: python -m docs.generate"


def test_every_check_is_listed_and_no_warning_is_raised_outside_one():
    assert in_source(r"@check\((?:.|\n)*?\ndef (\w+)") == {check.code for check in CHECKS}
    assert not in_source(r'Notice\(\s*"(\w+)"')


def test_every_command_flag_and_variable_is_documented():
    program = get_command(app)
    options = [option for item in (program, *program.commands.values()) for option in item.params]
    flags = [flag for option in options for flag in option.opts if flag.startswith("--")]
    commands = [f"rarecli {command}" for command in program.commands]
    variables = in_source(r'environ\.get\("(\w+)"')
    assert not missing([*commands, *flags, *variables], "reference/commands")


def test_every_key_and_function_is_documented():
    schema = json_schema()
    sections = [schema, *schema["$defs"].values()]
    keys = [key for section in sections for key in section.get("properties", ())]
    assert not missing([*keys, *FUNCTIONS], "reference/config")


@pytest.mark.parametrize(
    ("union", "guide"),
    [(ModelSection, "models"), (ImportanceKinds, "importance"), (MethodKinds, "methods")],
    ids=["models", "importance", "methods"],
)
def test_every_kind_is_in_its_guide(union, guide):
    assert not missing(set(kinds_of(union)) - {"expression"}, f"guides/{guide}")


@pytest.mark.parametrize(
    ("key", "allowed"),
    [
        ("width", "a number ≥ 2"),
        ("factor", "a whole number ≥ 2"),
        ("successes", "a whole number ≥ 2 and ≤ 10,000,000"),
        ("relative_error", "a number > 0 and < 1"),
        ("horizon", "a number ≥ 0, or `inf`"),
        ("servers", "each a whole number > 0, or `inf`"),
        ("service", "1 to 500 entries, each a number ≥ 0"),
    ],
)
def test_a_keys_range_and_wholeness_are_stated(key, allowed):
    row = rf"\| `{key}` \|[^|]*\| {re.escape(allowed)} \|"
    assert re.search(row, read("docs/reference/config.md"))


def test_every_result_field_is_documented():
    names = field_names(Row, LevelEvidence, Evidence, CycleEvidence, Mean, Milestone, Audit)
    names = [*names, *field_names(Tail, TailPoint, NeglectedBranches, EarlierRun, StepEffect)]
    assert not missing([*names, *Results("", {}, []).document()], "reference/results")


def test_the_python_interface_is_documented():
    names = [*rarecli.__all__, *field_names(Results, Pilot, PilotRow)]
    assert not missing(names, "reference/python")


def test_the_readme_lists_every_page():
    assert not [name(page) for page in PAGES[1:] if f"]({name(page)})" not in read("README.md")]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", FENCE.sub("", read(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken
