"""From a `model` section to its chain, and from a property to its query."""

from functools import lru_cache
from importlib import import_module

from rarecli.errors import InputError
from rarecli.expressions import tree as ex
from rarecli.formats.chain import Chain, Document, Query, Request
from rarecli.formats.files import ModelFile
from rarecli.formats.properties import ask_of_names

Files = tuple[ModelFile, ...]
Parameters = tuple[tuple[str, float], ...]


@lru_cache(maxsize=4)
def read_document(kind: str, files: Files) -> Document:
    """The reader of a kind is the function `parse` in the module `reader` of its folder."""
    try:
        document: Document = import_module(f"rarecli.formats.{kind}.reader").parse(*files)
    except RecursionError:
        raise _too_deep(files[0].name) from None
    return document


def read_chain(kind: str, files: Files, parameters: Parameters) -> Chain:
    try:
        return read_document(kind, files).chain(_numbers(parameters))
    except RecursionError:
        raise _too_deep(files[0].name) from None


def read_query(chain: Chain, request: Request, parameters: Parameters) -> Query:
    try:
        if chain.ask:
            return chain.ask(request)
        return ask_of_names(chain, request, _numbers(parameters))
    except RecursionError:
        raise _too_deep(request.place) from None


def _numbers(parameters: Parameters) -> dict[str, ex.Expr]:
    return {name: ex.number(value, name) for name, value in parameters}


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: its formulas are nested too deep to be read.")
