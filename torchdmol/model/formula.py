"""Formulas from a config, interpreted against a short list of operations. Nothing reaches ``eval``."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.numerics import REAL

MAX_LENGTH = 1000

_Operation = Callable[..., Tensor]
_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS: dict[type, _Operation] = {
    ast.Add: torch.add,
    ast.Sub: torch.sub,
    ast.Mult: torch.mul,
    ast.Div: torch.div,
    ast.Pow: torch.pow,
    ast.USub: torch.neg,
    ast.UAdd: torch.positive,
    ast.Lt: lambda a, b: (a < b).to(REAL),
    ast.LtE: lambda a, b: (a <= b).to(REAL),
    ast.Gt: lambda a, b: (a > b).to(REAL),
    ast.GtE: lambda a, b: (a >= b).to(REAL),
}
_UNARY = "sin cos tan asin acos atan sinh cosh tanh sqrt exp log abs sign"
_FUNCTIONS: dict[str, tuple[int, _Operation]] = {
    **{name: (1, getattr(torch, name)) for name in _UNARY.split()},
    "atan2": (2, torch.atan2),
    "min": (2, torch.minimum),
    "max": (2, torch.maximum),
    "where": (3, lambda condition, yes, no: torch.where(condition != 0, yes, no)),
}


def _constant(value: float, like: Tensor) -> Tensor:
    return like.new_full((), value)


class Formula:
    """A parsed expression such as ``sqrt(2 + cos(3*phi))``. Both ``**`` and ``^`` raise to a power."""

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        self.text = text
        self._variables = tuple(variables)
        if len(text) > MAX_LENGTH:
            raise InputError(f"A formula may have at most {MAX_LENGTH} characters; this has {len(text)}.")
        self._steps: list[tuple[_Operation, tuple[int, ...]]] = []
        try:
            tree = ast.parse(text.strip().replace("^", "**"), mode="eval").body
            self._result = self._translate(tree, {})
        except InputError:
            raise
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise self._refusal("it is not a valid expression") from None

    def __reduce__(self) -> tuple[type, tuple[str, tuple[str, ...]]]:
        return Formula, (self.text, self._variables)

    def __call__(self, values: Mapping[str, Tensor]) -> Tensor:
        """Evaluate for variables of one common shape, which the result shares."""
        slots = [values[name] for name in self._variables]
        for operation, operands in self._steps:
            slots.append(operation(*[slots[index] for index in operands]))
        return slots[self._result].expand(slots[0].shape)

    def _step(
        self, operation: _Operation, operands: tuple[int, ...], key: object, known: dict[object, int]
    ) -> int:
        """The slot that holds a result. A repeated part of the formula is computed once."""
        if key not in known:
            known[key] = len(self._variables) + len(self._steps)
            self._steps.append((operation, operands))
        return known[key]

    def _translate(self, node: ast.expr, known: dict[object, int]) -> int:
        """Append the steps that compute ``node``, refusing whatever is not on the list."""
        operation: _Operation
        match node:
            case ast.Name(id=name) if name in self._variables:
                return self._variables.index(name)
            case ast.Name(id=name) if name in _CONSTANTS:
                return self._translate(ast.Constant(_CONSTANTS[name]), known)
            case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
                value = float(number)
                return self._step(partial(_constant, value), (0,), value, known)
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=2 | 4 as power)):
                base = left if power == 2 else ast.BinOp(left, ast.Pow(), ast.Constant(2))
                operation, operands = torch.square, [base]  # many times faster than a general power
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                operation, operands = _OPERATORS[type(op)], [operand]
            case (
                ast.BinOp(left=left, op=op, right=right)
                | ast.Compare(left=left, ops=[op], comparators=[right])
            ) if type(op) in _OPERATORS:
                operation, operands = _OPERATORS[type(op)], [left, right]
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in _FUNCTIONS:
                count, operation = _FUNCTIONS[name]
                if len(operands) != count:
                    raise self._refusal(f"{name} takes {count} argument(s)")
            case _:
                raise self._refusal(f"'{ast.unparse(node)}' is not allowed")
        slots = tuple(self._translate(operand, known) for operand in operands)
        return self._step(operation, slots, (operation, slots), known)

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"Cannot use the formula '{self.text}': {cause}. A formula may hold numbers, "
            f"{', '.join([*self._variables, *_CONSTANTS])}, + - * / ** < <= > >=, "
            f"and the functions {', '.join(_FUNCTIONS)}."
        )
