"""A model function bound to its data: the one statement of the density that kernels serve."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions as dist
from numpyro import handlers

from samplers.errors import Unsupported
from samplers.overrides import Overrides
from samplers.padding import Pad, Padding, Rows
from samplers.pooling import Pool
from samplers.statements import Statements
from samplers.structure import Structure, describe_site, find_dependencies, placeholder
from samplers.supports import from_free, is_bounded, to_free

Values = dict[str, Array]
Trace = dict[str, dict[str, Any]]


class Integrator(Protocol):
    """Knows the integral, over `sites`, of the terms of the density that involve them."""

    @property
    def sites(self) -> tuple[str, ...]: ...

    def log_marginal(self, target: "Target", values: Values) -> Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """The posterior of `model(*args)`, with its log likelihood multiplied by `heat`.

    It is a pytree whose leaves are the data, priors and fixed values, so a compiled sampler serves
    every target of the same shapes. `values` always holds the latent and the fixed sites. With a
    `pool`, its members are sampled, and `args` serve to plan and check the kernels. During a sweep,
    `learnt` is what the kernels' `learner` has found.
    """

    model: Callable[..., Any] = field(metadata={"static": True})
    structure: Structure = field(metadata={"static": True})
    args: tuple[Any, ...]
    priors: dict[str, dist.Distribution]
    fixed: dict[str, Any]
    heat: Any = 1.0
    integrator: Integrator | None = field(default=None, metadata={"static": True})
    padding: Padding | None = None
    pool: Pool | None = None
    learnt: Any = None

    @classmethod
    def create(
        cls,
        model: Callable[..., Any],
        *args: Any,
        priors: Mapping[str, dist.Distribution] | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> "Target":
        """Bind `model` to `args`, whose leaves must be arrays or numbers."""
        constants = {name: np.asarray(value, float) for name, value in (fixed or {}).items()}
        target = cls(model, Structure(()), args, dict(priors or {}), constants)
        target = jax.tree.map(as_double, target)
        sites = []

        def describe(bound: Target) -> None:
            for message in bound.trace({}, placeholder).values():
                if message["type"] in ("sample", "deterministic"):
                    sites.append(describe_site(message, constants))

        with jax.enable_x64():
            jax.eval_shape(describe, target)
            target = replace(target, structure=Structure(tuple(sites)))
            involves, fingerprint = find_dependencies(
                lambda bound, values: bound.terms(values),
                target,
                target.structure.abstract_values(),
            )
        return replace(target, structure=Structure(tuple(sites), involves, fingerprint))

    def padded(self, pad: Pad, rows: Rows) -> "Target":
        """The same posterior with absent units. See `samplers.padding`."""
        wide = self.create(self.model, *pad(rows, *self.args), priors=self.priors, fixed=self.fixed)
        # One more row shows which axes are the units', also where none had to be added.
        other = (
            self if rows.size > rows.count else self.padded(pad, rows._replace(size=rows.size + 1))
        )
        axes = wide.structure.axes_unlike(other.structure)
        wide = replace(wide, padding=Padding(np.asarray(rows.count), rows.size, axes))
        if (pool := self.pool) is None:
            return wide
        members = [pad(rows, *pool(member)) for member in range(len(pool.weights))]
        return wide.pooled(pool._replace(args=Pool.of(members, pool.weights).args))

    def pooled(self, pool: Pool | None) -> "Target":
        """The mixture of the posteriors for the pool's arguments. See `samplers.pooling`."""
        return replace(self, pool=jax.tree.map(as_double, pool))

    def member(self, index: Any) -> "Target":
        return self if self.pool is None else replace(self, args=self.pool(index), pool=None)

    def where_present(self, array: Any, otherwise: Any = 0.0) -> Any:
        """`array` (unit, ...), with `otherwise` for any absent units."""
        return self.padding.where_present(array, otherwise) if self.padding else array

    def mean_of_present(self, array: Array) -> Array:
        """The mean of `array` (unit, ...) over the real units."""
        return self.where_present(array).sum(0) / self.count_among(len(array))

    def count_among(self, size: int) -> Any:
        """How many of `size` units are real."""
        return self.padding.count if self.padding else size

    def with_heat(self, heat: Any) -> "Target":
        return replace(self, heat=heat)

    def integrate(self, integrator: Integrator) -> "Target":
        """The same posterior with the integrator's sites integrated out."""
        return replace(self, integrator=integrator)

    def overridden(self) -> Callable[..., Any]:
        """The model function with the swapped priors and fixed values applied."""
        return Overrides(Statements(self.model), self.priors, self.fixed)

    def trace(self, values: Values, choose: Callable[..., Array] | None = None) -> Trace:
        """Run the model at `values`. `choose(message)` supplies each latent site they lack."""

        def substitute(message: dict[str, Any]) -> Array | None:
            if message["type"] != "sample" or message["is_observed"]:
                return None
            if choose is None or message["name"] in values:
                return values[message["name"]]
            return choose(message)

        # Validation would decompose every covariance matrix at every evaluation.
        with numpyro.validation_enabled(False):
            bound = handlers.substitute(self.overridden(), substitute_fn=substitute)
            return handlers.trace(bound).get_trace(*self.args)

    def distribution(self, site: str, values: Values) -> dist.Distribution:
        return self.trace(values)[site]["fn"]

    def value(self, site: str, values: Values) -> Array:
        """A site's value, also when an edit has made it deterministic."""
        return values[site] if site in values else self.trace(values)[site]["value"]

    def is_latent(self, site: str) -> bool:
        return site in self.structure.latent

    def latent_among(self, sites: Iterable[str]) -> tuple[str, ...]:
        """Those of `sites` that are sampled: neither fixed nor edited away."""
        return tuple(filter(self.is_latent, sites))

    def terms(self, values: Values, names: Iterable[str] | None = None) -> dict[str, Array]:
        """Terms of the log density by site, each with its site's batch shape."""
        trace = self.trace(values)
        wanted = self.structure.names("latent", "observed", "factor") if names is None else names
        with numpyro.validation_enabled(False):
            return {name: self._term(trace[name]) for name in wanted}

    def log_density(self, values: Values, sites: Iterable[str] | None = None) -> Array:
        """The log joint density, or only the part of it that involves `sites`."""
        total = self.log_remainder(values, sites)
        if self.integrator is None:
            return total
        return total + self.integrator.log_marginal(self, values)

    def log_remainder(self, values: Values, sites: Iterable[str] | None = None) -> Array:
        """`log_density` less the part that is integrated out."""
        names = self.structure.terms_with(self.structure.latent if sites is None else sites)
        gone = self.structure.terms_with(self.integrator.sites) if self.integrator else ()
        return self.sum_terms(values, [name for name in names if name not in gone])

    def log_likelihood(self, values: Values) -> Array:
        """At full heat, whatever the target's own."""
        return self.with_heat(1.0).sum_terms(values, self.structure.names("observed"))

    def sum_terms(self, values: Values, names: Iterable[str]) -> Array:
        return sum((term.sum() for term in self.terms(values, names).values()), jnp.zeros(()))

    def lane_log_density(self, values: Values, sites: Iterable[str], plate: str) -> Array:
        """The part of the log density that involves `sites`, for each member of `plate`."""
        names = self.structure.terms_with(sites)
        outside = [name for name in names if not self.structure[name].in_plate(plate)]
        if outside or self.integrator is not None:
            raise Unsupported(f"the density does not split over the plate {plate!r}")
        lanes = [sum_within_lanes(term) for term in self.terms(values, names).values()]
        return sum(lanes[1:], lanes[0])

    def unconstrain(self, values: Values, sites: Iterable[str], key: Array | None) -> Values:
        trace = self.trace(values)
        return {
            site: to_free(
                trace[site]["fn"].support,
                values[site],
                key if key is None else jax.random.fold_in(key, index),
            )
            for index, site in enumerate(sites)
        }

    def constrain(self, values: Values, free: Values) -> tuple[Values, Values]:
        """`values` with the sites in `free` set from unconstrained coordinates; log Jacobians."""
        moved, log_jacobians = dict(values), {}

        def choose(message: dict[str, Any]) -> Array:
            name = message["name"]
            moved[name], log_jacobians[name] = from_free(message["fn"].support, free[name])
            return moved[name]

        self.trace({name: value for name, value in values.items() if name not in free}, choose)
        return moved, log_jacobians

    def _term(self, message: dict[str, Any]) -> Array:
        fn, value = message["fn"], message["value"]
        role = self.structure[message["name"]].role
        term = fn.log_prob(value)
        if role == "latent" and is_bounded(fn.support) and not fn.support.is_discrete:
            term = jnp.where(fn.support(value), term, -jnp.inf)
        if message["scale"] is not None:
            term = term * message["scale"]
        if self.padding and term.ndim and (message["name"], 0) in self.padding.axes:
            term = self.where_present(term)
        return term * self.heat if role == "observed" else term


def sum_within_lanes(term: Array) -> Array:
    return term.reshape(len(term), -1).sum(1)


def as_double(leaf: Any) -> Any:
    """A NumPy array in double precision, so that equal shapes always share one compilation."""
    array = np.asarray(leaf)
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array
