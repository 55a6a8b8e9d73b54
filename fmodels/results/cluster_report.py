"""What the report says of clusters, in the order that a reader asks."""

from typing import Any

import pandas as pd

from fmodels.results.cluster_figures import count_figure
from fmodels.results.counts import Counts
from fmodels.results.covariates import Covariates
from fmodels.results.differences import Differences
from fmodels.results.effects import Effects
from fmodels.results.labelling import SURE, Labelling
from fmodels.results.outcomes import Outcomes
from fmodels.results.report import Section, Topic, listing
from fmodels.results.stability import Stability


def cluster_sections(fit: Any) -> list[Section]:
    count, findings = int(fit.labels.max()) + 1, fit._partitions.count_findings()
    answer = f"The curves are in {count} clusters." if count > 1 else "The curves are one cluster."
    text = " ".join([answer, *findings[:-1], fit._plot_caption])
    return [
        Section("Clusters", text, fit.plot(), topic=Topic.GROUPS),
        *_how_many(fit, findings[-1]),
        *_who(fit, count),
        *_where(fit, count),
        Section("", fit.methods(), topic=Topic.METHODS),
    ]


def _how_many(fit: Any, finding: str) -> list[Section]:
    is_given = bool(getattr(fit.settings, "n_clusters", None))
    found = [Section("", finding, None if is_given else count_figure(fit))]
    for table in Counts(fit).tables().values():
        text = (
            "A fit with each number of clusters. Held out is the log density of subjects that a "
            "fit has not seen: higher is better. Entropy is 1 if every label is sure. The figure "
            "shows how the clusters divide from one count to the next."
        )
        found.append(Section("By count", text, fit.plot_counts(), table))
    for table in Stability(fit).tables().values():
        text = "How often each cluster is found again in four fifths of the subjects."
        found.append(Section("Stability", text, table=table))
    if len(found) == 1:
        text = "To defend the count, run fit.by_count() and fit.stability() before the report, or "
        found.append(Section("", text + "give --counts and --stability on the command line."))
    return Topic.COUNT.of(found)


def _who(fit: Any, count: int) -> list[Section]:
    text = (
        "Size and share count curves. Mean probability is that of the members' own label, and the "
        "next column is its odds over those of a guess. The population share has a 95% interval."
    )
    found = [Section("Sizes", text, table=fit.quality())]
    if count > 1:
        if len(Effects(fit).ratios()):
            text = "Each cluster against cluster 0, for one unit of each term, with 95% intervals."
            odds = fit.effects().query("part == 'odds'").dropna(axis=1).drop(columns="part")
            found.append(Section("Odds", f"{text} The table has logs.", fit.plot_odds(), odds))
        found += Covariates(fit).sections()
    for name, table in Outcomes(fit).asked.items():
        text = (
            f"Each cluster's {'share of each level' if 'level' in table else 'mean'}, with a 95% "
        )
        text += "interval that allows for the doubt about the labels."
        text += f" Left out, for having no value: {table.attrs['missing']}." * bool(
            table.attrs["missing"]
        )
        found.append(Section(f"Outcome: {name}", text, table=table))
    if count > 1:
        text = "The probability that two curves share a cluster, with curves ordered by cluster."
        found += [
            Section("How sure the clustering is", text, fit.plot_coclustering()),
            listing(
                "Doubtful curves", f"Labels with a probability under {SURE:.0%}.", fit.doubtful()
            ),
        ]
    return Topic.WHO.of([*found, Section("Labels", table=Labelling(fit).table())])


def _where(fit: Any, count: int) -> list[Section]:
    found = [Section("", "There is one cluster, so no difference.")]
    if count > 1:
        spans = Differences(fit).parting()
        text = "One cluster's mean curve minus another's, with a simultaneous 95% band. " + (
            "The bars, and the table, give the spans in which it leaves out zero."
            if len(spans)
            else "No band leaves out zero."
        )
        found = [
            Section("Differences", text, fit.plot_differences(), spans if len(spans) else None)
        ]
    effects: pd.DataFrame = fit.effects().query("part != 'odds'")
    if len(effects):
        text = (
            "On the scale of the link, with 95% intervals. Those of no cluster are shared by all."
        )
        found.append(Section("Effects", text, table=effects))
    return Topic.WHERE.of(found)
