"""Read a model file of any format into a chain, and a property into a query."""

from functools import lru_cache
from importlib import import_module

from rarecli.errors import InputError
from rarecli.expressions import tree as ex
from rarecli.formats.chain import Document, FlatChain, PropertyRequest, Query
from rarecli.formats.files import ModelFile
from rarecli.formats.properties import query_over_names

Files = tuple[ModelFile, ...]
"""A model file, followed by its file of properties if it has one."""
Parameters = tuple[tuple[str, float], ...]
"""The name and the value of each parameter, in a form that can be the key of a cache."""


@lru_cache(maxsize=4)
def read_document(kind: str, files: Files) -> Document:
    """Return the files as parsed by `parse` in the module `reader` of the folder named `kind`."""
    try:
        document: Document = import_module(f"rarecli.formats.{kind}.reader").parse(*files)
    except RecursionError:
        raise _too_deep(files[0].name) from None
    return document


def read_chain(kind: str, files: Files, parameters: Parameters) -> FlatChain:
    """Return the flat chain of a model file, with the parameters as values of its constants."""
    try:
        return read_document(kind, files).chain(_numbers(parameters))
    except RecursionError:
        raise _too_deep(files[0].name) from None


def read_query(chain: FlatChain, request: PropertyRequest, parameters: Parameters) -> Query:
    """Return the query for a property of the chain."""
    try:
        if chain.make_query:
            return chain.make_query(request)
        return query_over_names(chain, request, _numbers(parameters))
    except RecursionError:
        raise _too_deep(request.place) from None


def _numbers(parameters: Parameters) -> dict[str, ex.Expr]:
    return {name: ex.number(value, name) for name, value in parameters}


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: its formulas are nested too deep to be read.")
