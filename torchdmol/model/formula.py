"""Formulas from a config, interpreted against a short list of operations. Nothing reaches ``eval``."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence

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


class Formula:
    """A parsed expression such as ``sqrt(2 + cos(3*phi))``. Both ``**`` and ``^`` raise to a power."""

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        self.text = text
        self._variables = tuple(variables)
        if len(text) > MAX_LENGTH:
            raise InputError(f"A formula may have at most {MAX_LENGTH} characters; this has {len(text)}.")
        try:
            self._tree = ast.parse(text.strip().replace("^", "**"), mode="eval").body
            self(dict.fromkeys(variables, torch.ones(1, dtype=REAL)))  # refuses what is not on the list
        except InputError:
            raise
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise self._refusal("it is not a valid expression") from None

    def __call__(self, values: Mapping[str, Tensor]) -> Tensor:
        """Evaluate for variables of one common shape, which the result shares."""
        like = values[self._variables[0]]
        return self._evaluate(self._tree, values, like).expand(like.shape)

    def _evaluate(self, node: ast.expr, values: Mapping[str, Tensor], like: Tensor) -> Tensor:
        match node:
            case ast.Constant(value=int(number) | float(number)):
                return like.new_tensor(float(number))
            case ast.Name(id=name) if name in self._variables:
                return values[name]
            case ast.Name(id=name) if name in _CONSTANTS:
                return like.new_tensor(_CONSTANTS[name])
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
        return operation(*(self._evaluate(operand, values, like) for operand in operands))

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"Cannot use the formula '{self.text}': {cause}. A formula may hold numbers, "
            f"{', '.join([*self._variables, *_CONSTANTS])}, + - * / ** < <= > >=, "
            f"and the functions {', '.join(_FUNCTIONS)}."
        )
