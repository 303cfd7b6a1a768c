"""Make the result of `ufl.adjoint` usable for forms over a `ufl.MixedFunctionSpace`.

In block (i, j), UFL 2026.1 exchanges the spaces of the test and the trial function, but not their
field numbers. So a test function in the space of field j claims to be field i. Exchanging the
numbers too gives the transposed form. A form whose numbers already match its spaces is left alone.
"""

import ufl
from ufl import classes
from ufl.core.expr import Expr

from dolfinx_hdg._messages import warn
from dolfinx_hdg.kernels.fingerprint import Fingerprint

_CURE = "Exchange test and trial functions with `ufl.replace` instead."


def with_adjoints_renumbered(a: ufl.Form) -> ufl.Form:
    """The bilinear form, with the right field numbers in any terms from `ufl.adjoint`."""
    integrals = a.integrals()
    # UFL conjugates each term of an adjoint, which tells it from terms that were added later.
    marked = [_is_conjugated(integral.integrand()) for integral in integrals]
    adjoint = [i for i, is_marked in zip(integrals, marked, strict=True) if is_marked]
    if not adjoint:
        return a
    if (spaces := _spaces(integrals)) is not None:
        first, *rest = spaces.values()
        # This is no error, since the result is right if the couplings go both ways alike.
        if all(space == first for space in rest) and any(map(_unclear_fields, adjoint)):
            warn(
                "`ufl.adjoint` may not have transposed the couplings between fields, since they "
                f"all share one space. Unless they are symmetric, the result is wrong. {_CURE}"
            )
        return a
    known = [_renumbered(integral) for integral in adjoint]
    others = [i for i, is_marked in zip(integrals, marked, strict=True) if not is_marked]
    return ufl.Form([*known, *(_fitted(integral, known) for integral in others)])


def _fitted(integral: classes.Integral, known: list[classes.Integral]) -> classes.Integral:
    """A term with no mark: one that was added, or one whose two conjugations have cancelled."""
    if fields := _unclear_fields(integral):
        raise ValueError(
            "The form holds a `ufl.adjoint`, and it is unclear whether its term that couples the "
            f"fields {fields} was transposed, since they share a space. {_CURE}"
        )
    return integral if _spaces([*known, integral]) is not None else _renumbered(integral)


def _unclear_fields(integral: classes.Integral) -> str | None:
    """The two fields of a term, if they differ but their spaces do not."""
    arguments = _arguments(integral)
    if len({v.part() for v in arguments}) == len(arguments) == 2:
        test, trial = sorted(arguments, key=ufl.Argument.number)
        if test.ufl_function_space() == trial.ufl_function_space():
            return f"{test.part()} and {trial.part()}"
    return None


def _arguments(integral: classes.Integral) -> set[ufl.Argument]:
    return set(Fingerprint([integral.integrand()]).arguments)


def _spaces(integrals: list[classes.Integral]) -> dict[int | None, object] | None:
    """The space of each field, or `None` if one field appears with two."""
    spaces: dict[int | None, object] = {}
    for v in Fingerprint(integral.integrand() for integral in integrals).arguments:
        if spaces.setdefault(v.part(), v.ufl_function_space()) != v.ufl_function_space():
            return None
    return spaces


def _is_conjugated(term: Expr) -> bool:
    """Whether a term is a multiple of a conjugated bilinear one, other than by `ufl.inner`."""
    if isinstance(term, classes.Product):
        return any(map(_is_conjugated, term.ufl_operands))
    return (
        isinstance(term, classes.Conj)
        and not isinstance(term.ufl_operands[0], classes.Inner)
        and len(set(Fingerprint([term]).arguments)) == 2
    )


def _renumbered(integral: classes.Integral) -> classes.Integral:
    if len(arguments := _arguments(integral)) != 2:
        return integral
    first, second = arguments
    exchanged = {
        v: ufl.Argument(v.ufl_function_space(), v.number(), other.part())
        for v, other in ((first, second), (second, first))
    }
    return integral.reconstruct(ufl.replace(integral.integrand(), exchanged))
