"""Conditions as nested choices on strict inequalities, the one kind that a graph has."""

import ast
import functools
from collections.abc import Callable
from typing import NamedTuple

from neural_ivp._errors import InputError
from neural_ivp.expressions.arrays import Value, describe, each, shape_of
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.graph import ONE, ZERO, Node, where

Read = Callable[[ast.expr], Value]


class Clause(NamedTuple):
    """One of the conditions that `and` joins."""

    truth: Node  # 1 or 0
    is_equality: bool


def choose(condition: ast.expr, yes: Value, no: Value, read: Read) -> Value:
    match condition:
        case ast.UnaryOp(op=ast.Not()):
            return choose(condition.operand, no, yes, read)
        case ast.BoolOp(op=ast.And()):
            for part in reversed(condition.values):
                yes = choose(part, yes, no, read)
            return yes
        case ast.BoolOp(op=ast.Or()):
            for part in reversed(condition.values):
                no = choose(part, yes, no, read)
            return no
        case ast.Compare():
            terms = [read(term) for term in (condition.left, *condition.comparators)]
            for i, relation in reversed(list(enumerate(condition.ops))):
                yes = each(functools.partial(_compare, relation), terms[i], terms[i + 1], yes, no)
            return yes
    raise InputError("a condition must be a comparison. Write, say, t < 1.")


def truth(condition: ast.expr, read: Read) -> Value:
    """1 where the condition holds, and 0 elsewhere."""
    return choose(condition, Pair(ONE), Pair(ZERO), read)


def read_clauses(condition: ast.expr, read: Read) -> list[Clause]:
    match condition:
        case ast.BoolOp(op=ast.And()):
            return [clause for part in condition.values for clause in read_clauses(part, read)]
        case ast.Compare(ops=[ast.Eq()]):
            return [Clause(_single(condition, read), True)]
    return [Clause(_single(condition, read), False)]


def _single(condition: ast.expr, read: Read) -> Node:
    value = truth(condition, read)
    if not isinstance(value, Pair):
        raise InputError(
            f"the condition has {describe(shape_of(value))}. Compare one element, or min( ) or "
            "max( ) of them."
        )
    return value.re


def _compare(relation: ast.cmpop, left: Pair, right: Pair, yes: Pair, no: Pair) -> Pair:
    if not (left.is_real and right.is_real):
        raise InputError("complex values have no order. Compare re, im or abs.")
    u = left.re - right.re
    if isinstance(relation, ast.LtE | ast.GtE | ast.Eq):
        yes, no = no, yes
    match relation:
        case ast.Gt() | ast.LtE():
            return _where(u, yes, no)
        case ast.Lt() | ast.GtE():
            return _where(-u, yes, no)
    return _where(u, yes, _where(-u, yes, no))


def _where(g: Node, yes: Pair, no: Pair) -> Pair:
    return Pair(where(g, yes.re, no.re), where(g, yes.im, no.im))
