"""Standard output of `obsden run --dry-run`: what a run would do."""

from collections.abc import Collection, Iterator
from pathlib import Path, PurePath

from obsden.results.records import Source
from obsden.rinex.names import parse_name
from obsden.settings.model import Settings
from obsden.text.wording import counted
from obsden.text.writing import printable
from obsden.workflow.demand import planned_workers
from obsden.workflow.plan import Action, Plan
from obsden.workflow.runner import prepare, reasons, span

_ACTIONS: dict[Action, str] = {
    "read": "to read",
    "select": "to select again",
    "export": "to export again",
    "skip": "up to date",
}


def print_plan(settings: Settings) -> None:
    """Print the days, stations and files, what is done already, and the job script."""
    store, _, _, plan = prepare(settings)
    for line in _work(plan):
        print(printable(line))
    print(f"Results:  {printable(str(store.out))}")
    print(f"Cluster:  {_cluster(settings, plan)}")
    for line in reasons(plan):
        print(printable(line))
    if settings.uses_jobs:
        _print_script(settings, store.out)


def _work(plan: Plan) -> Iterator[str]:
    if days := list(plan.days):
        counts = {label: len(plan.needing(action)) for action, label in _ACTIONS.items()}
        needs = ", ".join(f"{count:,} {label}" for label, count in counts.items() if count)
        yield f"Days:     {len(days):,} ({span(days)}): {needs}"
    files = set(plan.undated).union(*(plan.sources[day] for day in plan.days))
    codes = {parse_name(PurePath(source.path).name).code for source in files} - {""}
    yield f"Stations: {len(codes):,}, going by the files' names"
    yield f"Files:    {_amount(files)}, of which {_amount(plan.to_read)} to read"
    if plan.undated:
        yield f"Undated:  {counted(len(plan.undated), 'file')}, whose days only reading can tell"


def _amount(files: Collection[Source]) -> str:
    return f"{len(files):,} ({sum(source.size for source in files) / 1e6:,.1f} MB)"


def _cluster(settings: Settings, plan: Plan) -> str:
    if not (plan.undated or plan.needing("read", "select") or settings.keep_open):
        return "none is needed"
    if settings.scheduler:
        return f"the one at {printable(settings.scheduler)}"
    workers = planned_workers(settings, plan)
    if settings.uses_jobs:
        from obsden.workflow.clusters.jobs import jobs_for

        jobs = counted(jobs_for(settings, workers), f"{settings.cluster} job")
        return f"{jobs} of {counted(settings.cores, 'core')}"
    from obsden.workflow.clusters.connection import local_workers

    return f"{counted(local_workers(settings, workers), 'worker')} on this machine"


def _print_script(settings: Settings, out: Path) -> None:
    from obsden.workflow.clusters.batch import job_script

    print("\nJob script:", *map(printable, job_script(settings, out).splitlines()), sep="\n")
