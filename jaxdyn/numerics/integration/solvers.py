"""Which diffrax solver a `solver` option means."""

from typing import Any

import diffrax

from jaxdyn.errors import InputError, unknown_name

EXPLICIT, IMPLICIT = diffrax.Tsit5(), diffrax.Kvaerno5()

_NAMED = "Tsit5 Dopri5 Dopri8 Bosh3 Heun Kvaerno3 Kvaerno4 Kvaerno5 KenCarp3 KenCarp4 KenCarp5"
_CHOICES = {"auto": (EXPLICIT, IMPLICIT), "explicit": (EXPLICIT,), "implicit": (IMPLICIT,)} | {
    name.lower(): (getattr(diffrax, name)(),) for name in _NAMED.split()
}


def solvers_for(option: Any) -> tuple[Any, ...]:
    """The solver to start with and, for ``"auto"``, the one that takes over where that finds stiffness."""
    if isinstance(option, str):
        if option.lower() not in _CHOICES:
            raise unknown_name("solver", option, _CHOICES)
        return _CHOICES[option.lower()]
    if not isinstance(option, diffrax.AbstractSolver):
        raise InputError(
            f"solver must be a name or a diffrax solver such as diffrax.Dopri8(), not {option!r}."
        )
    if tableau_of(option) is None and option.term_structure is not diffrax.AbstractTerm:
        raise InputError(
            f"{type(option).__name__} needs equations of a special form. Use a solver of plain ODEs, "
            "such as diffrax.Dopri8()."
        )
    return (option,)


def tableau_of(solver: Any) -> Any:
    """Its Butcher tableau, if it has one with an explicit first stage. Of an IMEX pair, the implicit half."""
    tableau: Any = getattr(solver, "tableau", None)
    if isinstance(tableau, diffrax.MultiButcherTableau):
        tableau = tableau.tableaus[-1]
    if tableau is None or (tableau.a_diagonal is not None and tableau.a_diagonal[0]):
        return None
    return tableau
