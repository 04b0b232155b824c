"""The glossary is in order, and has the terms that the manual and the messages use."""

import ast
import re

import pytest

from tests.docs.pages import FENCE, PAGES, ROOT, name, read

GLOSSARY = ROOT / "docs/reference/glossary.md"
BIBLIOGRAPHY = ROOT / "docs/background/papers.md"
"""Its italics are titles. On every other page, italics introduce a term."""
ITALICS = re.compile(r"(?<![\w*])\*(\w[^*]*)\*(?![\w*])")


def normalised(text):
    return " ".join(text.lower().replace("-", " ").split())


def terms():
    _heading, *cells = re.findall(r"^\| (.+?) \|", read(GLOSSARY), re.MULTILINE)
    return [normalised(cell) for cell in cells]


def prose(page):
    """The page without its code, and without the addresses of its links."""
    return re.sub(r"`[^`]*`|\]\([^)]*\)", " ", FENCE.sub("", read(page)))


def messages(file):
    """The strings of several words in a source file, other than its docstrings."""
    nodes = list(ast.walk(ast.parse(read(file))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    values = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
    return [value for value in values if isinstance(value, str) and " " in value]


def test_the_terms_are_in_alphabetical_order_and_none_is_there_twice():
    assert terms() == sorted(set(terms()))


def test_every_term_is_used_in_the_manual_or_in_a_message():
    texts = [prose(page) for page in PAGES if page != GLOSSARY]
    texts += [message for file in ROOT.glob("rarecli/**/*.py") for message in messages(file)]
    text = normalised(" | ".join(texts))
    assert not [term for term in terms() if not re.search(rf"\b{re.escape(term)}s?\b", text)]


@pytest.mark.parametrize("page", [page for page in PAGES if page != BIBLIOGRAPHY], ids=name)
def test_every_term_that_a_page_introduces_in_italics_is_defined(page):
    defined = {term + ending for term in terms() for ending in ("", "s")}
    assert not {normalised(term) for term in ITALICS.findall(prose(page))} - defined
