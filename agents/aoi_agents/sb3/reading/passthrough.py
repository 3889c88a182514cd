"""Prove from its source that a wrapper's `step` or `reset` hands everything on but the reward.

A price for the cost needs `info`, so users write it as a plain wrapper with this shape:

    observation, reward, terminated, truncated, info = self.env.step(action)
    ...
    return observation, reward - info["cost"], terminated, truncated, info

Whatever does not have that shape counts as unproven.
"""

import ast
import inspect
import textwrap
from typing import Any

# The places in the result that must come back as they are.
_KEPT = {"step": (0, 2, 3), "reset": (0,)}


def passes_through(name: str, method: Any) -> bool:
    """Return whether the method `name` of a Gymnasium wrapper provably leaves the play alone."""
    try:
        (function,) = ast.parse(textwrap.dedent(inspect.getsource(method))).body
    except (OSError, SyntaxError, TypeError, ValueError):
        return False
    if name not in _KEPT or not isinstance(function, ast.FunctionDef) or function.decorator_list:
        return False
    nodes, last = list(ast.walk(function)), function.body[-1]
    plays = [node for node in nodes if isinstance(node, ast.Attribute) and node.attr in _KEPT]
    returns = [node for node in nodes if isinstance(node, ast.Return)]
    if len(plays) != 1 or ast.unparse(plays[0]) not in (f"self.env.{name}", f"super().{name}"):
        return False
    for place, statement in enumerate(function.body):
        call = getattr(statement, "value", None)
        if isinstance(call, ast.Call) and call.func is plays[0] and returns == [last]:
            if name == "step" and not _hands_on_action(function, call, function.body[:place]):
                return False
            return statement is last or _returns_unchanged(statement, returns[0], nodes, name)
    return False


def _hands_on_action(function: ast.FunctionDef, call: ast.Call, before: list[ast.stmt]) -> bool:
    action = [parameter.arg for parameter in function.args.args[1:]]
    named = {getattr(node, "id", None) for statement in before for node in ast.walk(statement)}
    return [ast.unparse(argument) for argument in call.args] == action and not named & set(action)


def _returns_unchanged(played: ast.stmt, last: ast.Return, nodes: list[ast.AST], name: str) -> bool:
    (taken, *_), given = getattr(played, "targets", [None]), last.value
    if not (isinstance(taken, ast.Tuple) and isinstance(given, ast.Tuple)):
        return False
    if len(taken.elts) != len(given.elts) or len(taken.elts) <= max(_KEPT[name]):
        return False
    for place in _KEPT[name]:
        variable = getattr(taken.elts[place], "id", None)
        uses = [node for node in nodes if isinstance(node, ast.Name) and node.id == variable]
        # An observation can be changed in place, so it must not even be read.
        changes = [one for one in uses if place == 0 or not isinstance(one.ctx, ast.Load)]
        if given.elts[place] not in uses or len(changes) != (2 if place == 0 else 1):
            return False
    return True
