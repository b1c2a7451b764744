"""Every private name of Pyomo that epiopt uses. They change, so pyproject.toml has a ceiling."""

from collections.abc import Callable
from typing import Any

from pyomo.core import Param
from pyomo.core.base.initializer import IndexedCallInitializer, Initializer

FUNCTION_TABLE = "_fcn_dispatcher"  # in numeric_expr: what floor() and its like do, by the argument's type

# A rule as Pyomo wraps it is an "initializer": it takes a block and an index.


def as_initializer(rule: Callable[..., Any]) -> Any:
    return IndexedCallInitializer(rule)


def function_of(initializer: Any) -> Any:
    """The user's function inside an initializer, if there is one."""
    while hasattr(initializer, "_initializer"):
        initializer = initializer._initializer
    return getattr(initializer, "_fcn", None)


def rule_of(component: Any) -> Any:
    """The initializer of a Constraint, an Expression or a Param, or None."""
    return getattr(component, "_rule", None)


def bounds_rule_of(variable: Any) -> Any:
    return variable._rule_bounds


def domain_rule_of(variable: Any) -> Any:
    return variable._rule_domain._set


def default_rule_of(parameter: Any) -> Any:
    return Initializer(parameter.default(), arg_not_specified=Param.NoValue)


def integrand_of(integral: Any) -> tuple[Callable[..., Any], int]:
    """The user's rule, which Pyomo keeps only inside its trapezoid sum, and the place of time in it."""
    return function_of(integral._rule).__globals__["rule"], integral.loc


def stored_members(component: Any) -> dict[Any, Any]:
    """The members that exist, by index. Indexing the component itself would create the others."""
    return component._data


def stated_bounds(member: Any) -> tuple[Any, Any]:
    """A Var's bounds as they were written, without those of its domain."""
    return member._lb, member._ub


def has_derivative(variable: Any) -> bool:
    return bool(getattr(variable, "_derivative", None))


def held_value(leaf: Any) -> Any:
    """A Param's value, without the call that the reader watches for."""
    return getattr(leaf, "_value", None)


def has_validation(parameter: Any) -> bool:
    return parameter._validate is not None


def passes_validation(member: Any, value: Any, index: tuple[Any, ...]) -> bool:
    """What the Param's `validate=` says of a value that the member does not hold yet."""
    parameter = member.parent_component()
    if parameter._validate is None:
        return True
    before, member._value = member._value, value
    try:
        return bool(parameter._validate(parameter.parent_block(), value, *index))
    except TypeError:  # Pyomo accepts other signatures too, and checks again itself
        return True
    finally:
        member._value = before


def operate(node: Any, operands: list[Any]) -> Any:
    """The node's own operation, on other operands."""
    return node._apply_operation(operands)


def called_function(node: Any) -> Any:
    """What a node of a function calls; None for other nodes."""
    return getattr(node, "_fcn", None)


def replace_rule(component: Any, rule: Callable[..., Any]) -> None:
    """Empty a component, so that discretising fills it from another rule."""
    component._data.clear()
    component._rule = as_initializer(rule)


def drop_rules(variable: Any) -> None:
    """Let a Var's new members have no bounds and no value."""
    variable._rule_bounds = variable._rule_init = None


def mark_elements(times: Any) -> None:
    """Make the points of a ContinuousSet the edges of its finite elements."""
    times._fe = list(times)
    times.set_changed(True)


def collocation_equations(derivative: Any) -> Any:
    """The Constraint that `dae.collocation` has added for a DerivativeVar."""
    return derivative.parent_block().component(f"{derivative.local_name}_disc_eq")
