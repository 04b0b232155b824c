"""Translate a function in a small part of Python into LLVM text. The driver is written in it.

numba does the same for far more of the language, but needs eight seconds for the driver.

- Values are bools, 64-bit ints that wrap around, floats, arrays of either, and tuples of those.
  `>>` fills with zeros, `math.floor` gives a float, and `abs` takes one. For Python to agree, an
  int that wraps or is shifted must come from an array of `np.uint64`, and must not be compared.
- Statements are assignments, `if`, `while`, `for`, `continue` and `return`. A loop over a tuple is
  written out. A variable keeps the type of its first value.
- `and`, `or` and `a if c else b` evaluate both sides, and so do not branch.
- Every call is inlined. What can be worked out beforehand is, by Python: globals, arguments that
  are constants, and the branches that depend on them alone.
- Arguments are positional. Docstrings and the annotations of a signature are ignored.
"""

import ast
import builtins
import inspect
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

from rarecli.compiler.llvm.vectors import BITS, LlvmFunction
from rarecli.engine.translator.scalars import Array, Scalar, Scalars, kind_of


def translate(function: Callable[..., int], symbol: str, *constants: Any) -> str:
    """Return the LLVM text of `function(argument, *constants)`, as a function named `symbol` of
    that one 64-bit argument."""
    f = LlvmFunction(1)
    scalars = Scalars(f)
    result = _InlinedCall(scalars, function, [Scalar("%argument", BITS), *constants]).run()
    f.body.append(f"ret i64 {scalars.text(result, BITS)}")
    return f.text(f"i64 @{symbol}(i64 %argument)")


@cache
def _parsed(function: Callable[..., Any]) -> tuple[ast.FunctionDef, set[str]]:
    """Return a function's syntax tree, and the names that it binds more than once."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(tree, ast.FunctionDef)
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    bound = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))
    bound.update(argument.arg for argument in tree.args.args)
    return tree, {name for name, count in bound.items() if count > 1}


@dataclass(frozen=True)
class _StackVariable:
    """The stack slot of a return value, or of a name that is bound more than once."""

    item: Array


class _InlinedCall:
    """The translation of one call, whose body is emitted in the caller's place."""

    def __init__(self, scalars: Scalars, function: Any, arguments: Sequence[Any]) -> None:
        self.s, self.f, self.function = scalars, scalars.f, function
        self.tree, self.reassigned = _parsed(function)
        self.names: dict[str, Any] = {}
        self.result: Any = None
        self.end = self.f.fresh_name()
        self.loops: list[str] = []
        for argument, value in zip(self.tree.args.args, arguments, strict=True):
            self.assign(ast.Name(argument.arg), value)

    def run(self) -> Any:
        """Emit the function's body, and return its result."""
        self.block(self.tree.body)
        self.go(self.end, self.end)
        return self.read(self.result)

    def go(self, to: str, label: str | None = None) -> None:
        """Emit a jump to the label `to`, and open a block named `label`, or an unreachable one."""
        self.f.body += [f"br label %{to}", f"{label or self.f.fresh_name()}:"]

    def unless(self, condition: Any, to: str) -> None:
        """Emit a jump to the label `to` that is taken if the condition is false."""
        onward = self.f.fresh_name()
        test = self.s.text(self.s.truth(condition), "i1")
        self.f.body += [f"br i1 {test}, label %{onward}, label %{to}", f"{onward}:"]

    def block(self, statements: Sequence[ast.stmt]) -> bool:
        """Emit statements. Return whether a `return` or a `continue` made what follows dead."""
        return any(self.statement(node) for node in statements)

    def statement(self, node: ast.stmt) -> bool:
        """Emit one statement. Return whether it makes what follows dead."""
        match node:
            case ast.Expr(value):
                self.value(value)
            case ast.Assign(targets, value):
                found = self.value(value)
                for target in targets:
                    self.assign(target, found)
            case ast.AugAssign(target, op, value):
                self.assign(target, self.s.binary(type(op), self.value(target), self.value(value)))
            case ast.If(test, body, orelse):
                if not isinstance(condition := self.value(test), Scalar):
                    return self.block(body if condition else orelse)
                otherwise, after = self.f.fresh_name(), self.f.fresh_name()
                self.unless(condition, otherwise)
                self.block(body)
                self.go(after, otherwise)
                self.block(orelse)
                self.go(after, after)
            case ast.While(test, body, []):
                self.loop(lambda after: self.unless(self.value(test), after), body)
            case ast.For(target, over, body, []):
                self.each(target, self.value(over), body)
            case ast.Continue():
                self.go(self.loops[-1])
                return True
            case ast.Return(value) if value:
                self.result = self.written(self.result, self.value(value))
                self.go(self.end)
                return True
            case _:
                raise self.refusal(node)
        return False

    def loop(self, begin: Callable[[str], None], body: Sequence[ast.stmt]) -> None:
        """Emit a loop. `begin` emits the head of an iteration, given the label of the exit."""
        top, after = self.f.fresh_name(), self.f.fresh_name()
        self.go(top, top)
        begin(after)
        self.loops.append(top)
        self.block(body)
        self.go(self.loops.pop(), after)

    def each(self, target: ast.expr, over: Any, body: Sequence[ast.stmt]) -> None:
        """Emit a `for` loop over an array or a range, or unroll one over a tuple."""
        if isinstance(over, tuple):
            for value in over:
                self.assign(target, value)
                self.loops.append(onward := self.f.fresh_name())
                self.block(body)
                self.go(self.loops.pop(), onward)
            return
        span = slice(0, over.shape[0]) if isinstance(over, Array) else over
        counter = self.s.variable(BITS)
        self.s.store(counter, span.start or 0)

        def begin(after: str) -> None:
            index = self.s.load(counter)
            self.unless(self.s.binary(ast.Lt, index, span.stop), after)
            self.s.store(counter, self.s.binary(ast.Add, index, 1))
            self.assign(target, self.item(over, index) if isinstance(over, Array) else index)

        self.loop(begin, body)

    def assign(self, target: ast.expr, value: Any) -> None:
        """Bind a name, unpack a tuple, or store into an array."""
        match target:
            case ast.Name(name) if name in self.reassigned:
                self.names[name] = self.written(self.names.get(name), value)
            case ast.Name(name):
                self.names[name] = value
            case ast.Tuple(targets):
                for each, part in zip(targets, value, strict=True):
                    self.assign(each, part)
            case ast.Subscript(values, index):
                self.s.store(self.view(self.value(values), self.value(index)), value)
            case _:
                raise self.refusal(target)

    def written(self, holder: Any, value: Any) -> Any:
        """Store the value in the variables of `holder`, made if it is None, and return them."""
        if type(value) is tuple:
            return tuple(map(self.written, holder or [None] * len(value), value))
        if not isinstance(value, Scalar | int | float):
            if holder is not None:
                raise TypeError(f"in {self.tree.name}, only a number can be replaced")
            return value
        holder = holder or _StackVariable(self.s.variable(kind_of(value)))
        self.s.store(holder.item, value)
        return holder

    def read(self, holder: Any) -> Any:
        """Return the value in what `written` returned, loading it from any stack variables."""
        if type(holder) is tuple:
            return tuple(map(self.read, holder))
        return self.s.load(holder.item) if isinstance(holder, _StackVariable) else holder

    def value(self, node: ast.expr | None) -> Any:
        """Emit an expression, and return a Scalar, an Array, a tuple or a Python constant."""
        s = self.s
        match node:
            case None:
                return None
            case ast.Constant(constant):
                return constant
            case ast.Name(name) if name in self.names:
                return self.read(self.names[name])
            case ast.Name(name):
                return (vars(builtins) | self.function.__globals__)[name]
            case ast.Attribute(owner, name):
                return getattr(self.value(owner), name)
            case ast.Tuple(parts):
                return tuple(map(self.value, parts))
            case ast.Slice(lower, upper, None):
                return slice(self.value(lower), self.value(upper))
            case ast.Subscript(values, index):
                return self.item(self.value(values), self.value(index))
            case ast.UnaryOp(ast.Not(), operand):
                return s.binary(ast.BitXor, s.truth(self.value(operand)), True)
            case ast.UnaryOp(ast.USub(), operand):
                return s.binary(ast.Mult, -1, self.value(operand))
            case ast.BinOp(left, op, right):
                return s.binary(type(op), self.value(left), self.value(right))
            case ast.Compare(left, ops, others):
                sides = [self.value(each) for each in (left, *others)]
                return self.joined(ast.BitAnd, [*map(s.binary, map(type, ops), sides, sides[1:])])
            case ast.BoolOp(op, parts):
                bitwise = ast.BitAnd if isinstance(op, ast.And) else ast.BitOr
                return self.joined(bitwise, [s.truth(self.value(part)) for part in parts])
            case ast.IfExp(test, then, otherwise):
                if not isinstance(condition := s.truth(self.value(test)), Scalar):
                    return self.value(then if condition else otherwise)
                return s.select(condition, self.value(then), self.value(otherwise))
            case ast.Call(callee, arguments, []):
                return self.called(self.value(callee), [*map(self.value, arguments)])
        raise self.refusal(node)

    def called(self, callee: Any, arguments: list[Any]) -> Any:
        """Return the result of a call: emitted for a builtin, inlined, or evaluated by Python."""
        if callee is range:
            return slice(*arguments)
        if callee in self.s.builtins and any(isinstance(x, Scalar | Array) for x in arguments):
            return self.s.builtins[callee](*arguments)
        if inspect.isfunction(callee):
            return _InlinedCall(self.s, callee, arguments).run()
        return callee(*arguments)

    def joined(self, op: type, conditions: list[Any]) -> Any:
        """Return the conditions combined by a bitwise operator, with no short circuit."""
        return reduce(lambda a, b: self.s.binary(op, a, b), conditions)

    def view(self, values: Array, index: Any) -> Array:
        """Return the part of an array that one index, or a tuple of them, picks."""
        return reduce(self.s.view, index if isinstance(index, tuple) else [index], values)

    def item(self, values: Any, index: Any) -> Any:
        """Return `values[index]`, loading it if it is a single item of an array."""
        if not isinstance(values, Array):
            return values[index]
        found = self.view(values, index)
        return found if found.shape else self.s.load(found)

    def refusal(self, node: ast.AST) -> SyntaxError:
        """Return the error for syntax that is outside the subset."""
        return SyntaxError(f"in {self.tree.name}, this cannot be translated: {ast.unparse(node)}")
