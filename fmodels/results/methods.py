"""A paragraph for a paper's methods."""

import re
from typing import NamedTuple

import numpy as np

from fmodels.results.parts import Part

_WORKS = {
    "Cabezas et al. 2024": "Cabezas, Corenflos, Lao and Louf (2024), BlackJAX: composable Bayesian "
    "inference in JAX, arXiv:2402.10797",
    "Chandra et al. 2023": "Chandra, Canale and Dunson (2023), Escaping the curse of "
    "dimensionality in Bayesian model-based clustering, Journal of Machine Learning Research 24",
    "Hennig 2010": "Hennig (2010), Methods for merging Gaussian mixture components, Advances in "
    "Data Analysis and Classification 4",
    "Laird and Ware 1982": "Laird and Ware (1982), Random-effects models for longitudinal data, "
    "Biometrics 38",
    "Müller et al. 2011": "Müller, Quintana and Rosner (2011), A product partition model with "
    "regression on covariates, Journal of Computational and Graphical Statistics 20",
    "Pedroso et al. 2026": "Pedroso et al. (2026), Bayesian repulsive mixture model for "
    "multivariate functional data",
    "Phan et al. 2019": "Phan, Pradhan and Jankowiak (2019), Composable effects for flexible and "
    "accelerated probabilistic programming in NumPyro, arXiv:1912.11554",
    "Wu and Hitchcock 2016": "Wu and Hitchcock (2016), A Bayesian method for simultaneous "
    "registration and clustering of functional observations, Computational Statistics & Data "
    "Analysis 101",
}
_DESIGN = {
    "subject": "The curves of one subject ({!r}) shared a cluster.",
    "formula": "The odds of the clusters depended on {!r}.",
    "adjust": "The curves were adjusted for {!r}, with effects that all clusters shared.",
    "known": "The labels given in {!r} were held.",
}
_LIBRARIES = {"jax": "JAX", "numpyro": "NumPyro", "blackjax": "BlackJAX", "arviz": "ArviZ"}


class Described(NamedTuple):
    """What a model is, and what it fixes before sampling. Both may cite the works above."""

    model: str = "a Bayesian mixture model of our own"
    estimated_first: str = ""


class Methods(Part):
    def methods(self) -> str:
        """A paragraph for a paper: the model, its priors, the run, its checks and what to cite."""
        sentences = [
            *self._model(),
            *self._priors(),
            *self._run(),
            *self._result(),
            self._software(),
        ]
        text = " ".join(sentences)
        cited = "; ".join(work for short, work in _WORKS.items() if short in text)
        return f"{text} References: {cited}."

    def _model(self) -> list[str]:
        fit, given = self.fit, dict(self.fit.settings)
        curves, described = fit.curves, fit.model._described
        who = f" of {len(fit._problem.subjects.ids):,} subjects" if given.get("subject") else ""
        found = [
            f"We clustered {len(curves):,} curves{who} ({', '.join(curves.channels)} over "
            f"{curves.time_name}; {curves.observed.sum():,} values) with {described.model}.",
            *(
                re.sub(r": see fit\.\w+", "", each).replace("Family:", "The likelihood was")
                for each in fit._model_findings()
            ),
            *(text.format(given[name]) for name, text in _DESIGN.items() if given.get(name)),
        ]
        if given.get("gap") and not given["n_clusters"]:
            found.append(
                f"Parts of the mixture made one cluster unless they were {given['gap']:g} standard "
                "deviations apart, with a dip in the density between them (Hennig 2010)."
            )
        if fit._record.edits.source and type(fit.model)._stock:
            found.append("We edited the package's model function.")
        first = [described.estimated_first, "the effect of the adjusting terms"]
        first = first[: bool(first[0]) + ("adjust_coef" in fit._problem.estimates)]
        if not first:
            return [*found, "Nothing was estimated before sampling."]
        return [*found, f"Estimated before sampling, and then held fixed: {'; '.join(first)}."]

    def _priors(self) -> list[str]:
        """As the function had them when it ran."""
        listed = []
        for line in self.fit._record.edits.sites:
            statement, _, parents = line.replace("()", "").partition(" | ")
            if not line.startswith("value "):
                statement = re.sub(r"^(\w+): a factor in", r"a \1 factor on", statement)
                listed.append(re.sub(" +", " ", statement) + f" given {parents}" * bool(parents))
        is_scaled = bool(np.any(self.fit._problem.scaling.scale != 1))
        return [f"The priors{', on standardised values,' * is_scaled} were: {'; '.join(listed)}."]

    def _run(self) -> list[str]:
        fit, budget, table = self.fit, self.fit._record.budget, self.fit._diagnostics
        chains, kept = fit._record.groups["sample_stats"]["log_likelihood"].shape
        thinned = f", of which {kept:,} were kept" * (budget.thin > 1)
        verdict = "converged" if fit.converged else "had NOT converged"
        return [
            f"We ran {chains} Markov chain{'s' * (chains > 1)} (seed {budget.seed}), each of "
            f"{budget.warmup:,} warm-up sweeps and {kept * budget.thin:,} more{thinned}.",
            f"The chains {verdict}: among quantities that label switching cannot affect, the "
            f"largest rank-normalised R-hat was {table['r_hat'].max():.2f} and the least bulk "
            f"effective sample size {table['ess_bulk'].min():,.0f}.",
        ]

    def _result(self) -> list[str]:
        quality = self.fit.quality()
        count = len(quality)
        if getattr(self.fit.settings, "n_clusters", None):
            found = f"The number of clusters was set to {count}"
        else:
            chance = float(self.fit.cluster_count.to_series().get(count, 0.0))
            found = (
                f"The number of clusters was inferred. We report {count}, a number that had the "
                f"posterior probability {min(chance, 0.99):.2f}{' or more' * (chance > 0.99)}"
            )
        if count == 1:
            return [f"{found}."]
        return [
            f"{found}; the relative entropy of the labels was {quality['entropy'][0]:.2f}.",
            "Intervals include the uncertainty of the labels.",
        ]

    def _software(self) -> str:
        versions = self.fit._record.versions
        named = {x: f"{name} {versions.get(x, '')}".strip() for x, name in _LIBRARIES.items()}
        call = self.fit.model._with(**dict(self.fit.settings))._call(with_overrides=False)
        return (
            f"The fit was made with {call} in fmodels "
            f"{versions['fmodels']}, on {named['jax']}, {named['numpyro']} (Phan et al. 2019) and "
            f"{named['blackjax']} (Cabezas et al. 2024), and checked with {named['arviz']}."
        )
