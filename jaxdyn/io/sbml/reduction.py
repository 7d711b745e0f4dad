"""Removes a network's conservation laws: each gives up one state and gains its total as a parameter."""

import math
from dataclasses import dataclass, replace

from jaxdyn.io.expressions.formulas import Expression, Linker
from jaxdyn.io.expressions.syntax import Postfix
from jaxdyn.io.expressions.writing import ONE, divided, filled, signed_sum, times, written
from jaxdyn.io.sbml.conservation import Row, conservation_laws, monomials
from jaxdyn.io.sbml.network import Network, at_start, unused_name

# An eliminated species counts as negative below this share of its law's terms, far above rounding.
_MARGIN = 1e-9


@dataclass(frozen=True)
class Law:
    """The sum over states of ``weight * scale * state`` equals the parameter `total`."""

    eliminated: str
    total: str
    weights: dict[str, float]
    scales: dict[str, Postfix]
    #: Whether every term is non-negative, so that the total limits each state.
    limits: bool

    def sum(self, *, without: str = "") -> Postfix:
        return signed_sum(
            (weight, times(self.scales[name], (name,)))
            for name, weight in self.weights.items()
            if name != without
        )

    def coefficient(self, name: str) -> Postfix:
        return times((self.weights[name],), self.scales[name])


class Reduction:
    """Takes the laws out of `network`, in place, and keeps what is needed to bound the other states."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.non_negative = {name for name in network.species if network.initial[name] >= 0}
        self.limits: dict[str, list[Postfix]] = {}
        self.remarks: list[str] = []
        #: Parameters that set a total's default. The total, now a parameter itself, does not follow them.
        self.superseded: set[str] = set()
        linker = network.linker()
        for eliminated, weights in _laws(network, linker).items():
            self._remove(self._law(eliminated, weights), linker)

    def _law(self, eliminated: str, weights: Row) -> Law:
        network = self.network
        names = [eliminated, *(name for name in network.states if name in weights and name != eliminated)]
        scales = {name: network.states[name].scale for name in names}
        is_steady = not any(term in network.rate_rules for scale in scales.values() for term in scale)
        if is_steady and len(set(scales.values())) == 1:
            scales = dict.fromkeys(names, ONE)
        limits = is_steady and min(weights.values()) > 0 and self.non_negative.issuperset(names)
        total = unused_name(f"total_{eliminated}", network.names)
        return Law(eliminated, total, {name: float(weights[name]) for name in names}, scales, limits)

    def _remove(self, law: Law, linker: Linker) -> None:
        network, place = self.network, f"the conservation law of {law.eliminated!r}"
        start = tuple(at_start(term) if isinstance(term, str) else term for term in law.sum())
        default = linker.link([Expression(start, place)])
        network.parameters[law.total] = float(default.evaluate(network.parameters)[0])
        superseded = [name for name in default.inputs if name not in network.compartments]
        self.superseded.update(superseded)
        self.remarks.append(
            f"Conserved: {written(law.sum())} = {law.total} = {network.parameters[law.total]:g}. "
            f"The state {law.eliminated} is eliminated; sweep {law.total} to change the total"
            + (f", which no longer follows {', '.join(superseded)}." if superseded else ".")
        )
        del network.states[law.eliminated]
        rest = filled("total - others", total=(law.total,), others=law.sum(without=law.eliminated))
        value = divided(rest, law.scales[law.eliminated])
        others = [name for name in law.weights if name != law.eliminated]
        for name in others if law.limits else ():
            self.limits.setdefault(name, []).append(divided((law.total,), law.coefficient(name)))
        if others and law.eliminated in self.non_negative and not (law.limits and len(others) == 1):
            value = self._kept_non_negative(law, value, others)
        network.definitions[law.eliminated] = Expression(value, place)

    def _kept_non_negative(self, law: Law, value: Postfix, others: list[str]) -> Postfix:
        """Bounds form a box, which has corners where the eliminated species would be negative.

        There the species counts as 0, so reactions only make more of it, and a pull along the
        gradient raises it too. So those corners hold no equilibrium, and the rest is unchanged.
        """
        network, scale = self.network, law.scales[law.eliminated]
        size = signed_sum(
            (1.0, filled("abs(weight*x)", weight=law.coefficient(name), x=(name,))) for name in others
        )
        outside, shortfall = f"<{law.eliminated} is negative>", f"<shortfall of {law.eliminated}>"
        test = filled("x < -margin*size", x=value, margin=(_MARGIN,), size=divided(size, scale))
        network.definitions[outside] = Expression(test, outside)
        network.definitions[shortfall] = Expression(filled("if(c, x, 0)", c=(outside,), x=value), shortfall)
        for name in others:
            state = network.states[name]
            pull = times((shortfall,), divided(law.coefficient(name), scale))
            state.rate = replace(
                state.rate, postfix=filled("rate + pull", rate=state.rate.postfix, pull=pull)
            )
        return filled("if(c, 0, x)", c=(outside,), x=value)

    def lower_bound(self, name: str) -> float:
        return 0.0 if name in self.non_negative else -math.inf

    def upper_bound(self, name: str) -> Postfix:
        upper, *others = self.limits.get(name, [(math.inf,)])
        for other in others:
            upper = filled("min(a, b)", a=upper, b=other)
        return upper


def _laws(network: Network, linker: Linker) -> dict[str, Row]:
    changes = {name: state.changes for name, state in network.states.items()}
    changes |= zip(network.rate_rules, monomials(linker.link(network.rate_rules.values())), strict=True)
    # The most plentiful state is best found by subtraction, and is seldom the one that dies out.
    by_plenty = sorted(changes, key=lambda name: -abs(network.initial[name]))
    return conservation_laws({name: changes[name] for name in reversed(by_plenty)})
