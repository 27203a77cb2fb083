"""A data set's lengths as a chart, and what may spoil a training on it."""

from collections import defaultdict

from trellis_hmm.app.web.figures.plots import Plot, bar_plot
from trellis_hmm.app.web.wording import number
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.registry.datasets.admission import essence
from trellis_hmm.core.registry.datasets.records import Dataset
from trellis_hmm.core.registry.datasets.survey import Lengths, Survey

_FEW = 5  # sequences with one label


def length_plot(lengths: Lengths) -> Plot:
    shortest, longest, counts = lengths
    edges = [number(shortest + (longest - shortest) * i / len(counts)) for i in range(len(counts))]
    titles = [
        f"From {edge}: {counted(count, 'sequence')}"
        for edge, count in zip(edges, counts, strict=True)
    ]
    margin = 0 if longest > shortest else shortest / 2
    return bar_plot(counts, titles, shortest - margin, longest + margin, whole=False)


def dataset_warnings(dataset: Dataset, survey: Survey) -> list[str]:
    warnings = []
    if dataset.labels and survey.n_undescribed:
        warnings.append(f"There is no label on {counted(survey.n_undescribed, 'sequence')}.")
    if rare := [label for label, count in dataset.labels.items() if count < _FEW]:
        warnings.append(f"Fewer than {_FEW} sequences have the label {named(rare)}.")
    for kind, names in (("labels", dataset.labels), ("speakers", dataset.speakers)):
        spellings = defaultdict(list)
        for name in names:
            spellings[essence(name)].append(name)
        if alike := [name for group in spellings.values() if len(group) > 1 for name in group]:
            warnings.append(f"Some {kind} look alike but are kept apart: {named(alike)}.")
    if survey.n_copies:
        copies = counted(survey.n_copies, "sequence")
        warnings.append(f"The content of {copies} is also stored under another id.")
    if shared := survey.speakers_on_both_sides:
        warnings.append(
            f"Speakers are in both train and test ({named(shared)}), so a score on that split "
            "says little about new voices."
        )
    if len(survey.sample_rates) > 1:
        warnings.append(f"The recordings differ in sample rate: {named(survey.sample_rates)} Hz.")
    return warnings
