"""The commands that talk to a server, through the Python client."""

import typer

from trellis_hmm.app.cli.remote import (
    datasets,
    inference,
    jobs,
    language,
    models,
    recipes,
    series,
    speech,
)

commands = typer.Typer()
for module in (datasets, language, recipes, jobs, inference, series, speech, models):
    commands.add_typer(module.commands)
