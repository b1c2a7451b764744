"""Give words to a problem's limits and the run without intervention."""

from epiopt.evidence.backdrop import Backdrop, Baseline, Limit, Subject
from epiopt.evidence.solution import Solution
from epiopt.problem.definition import Problem
from epiopt.problem.names import Members
from epiopt.problem.symbols import same
from epiopt.problem.text import listed
from epiopt.studies.surroundings import IdleRun, Sides

LONGEST_TITLE = 36


def describe(solution: Solution, subject: Subject, sides: list[Sides], idle: IdleRun | None) -> Backdrop:
    problem = subject.problem
    members = problem.members.among([*solution.trajectory, *(item.constraint.name for item in sides)])
    limits = [_limit(item, solution, problem, members) for item in sides]
    for limit in limits:
        if limit.body is not None and (member := members.get(limit.name)):
            members[limit.column] = member._replace(stem=_title(member.stem, limit.name, solution))
    baseline = _baseline(idle, problem.members, subject.draw, bool(solution.past)) if idle else None
    return Backdrop({}, limits, baseline, members)


def _limit(sides: Sides, solution: Solution, problem: Problem, members: Members) -> Limit:
    """It is drawn on the column that it limits, or else on a panel of its own."""
    item = sides.constraint
    alike = (name for name, value in problem.outputs.items() if same(value, item.body))
    column = item.body.name() if item.body.is_symbolic() else next(alike, None)
    if column in solution.trajectory and column != "t":
        return Limit(item.name, item.relation, column, sides.limit, None, item.restricts)
    if column is None and item.name not in members and not item.body.is_constant():
        from epiopt.report.equations.written import short_formula  # slow to import

        column = short_formula(problem, item.body)
    if column is None or len(column) > LONGEST_TITLE or item.name in members:
        column = _title(item.name, item.name, solution)
    return Limit(item.name, item.relation, column, sides.limit, sides.body, item.restricts)


def _title(text: str, constraint: str, solution: Solution) -> str:
    return f"constraint {text}" if constraint in solution.trajectory else text


def _baseline(idle: IdleRun, members: Members, draw: int | None, has_past: bool) -> Baseline:
    """It is called doing nothing only where the problem shows that it is."""
    settings = []
    for stem, names in members.families(idle.values).items():
        words = {name: idle.values[name].words for name in names}
        if len(set(words.values())) == 1:
            words = {stem: words[names[0]]}
        settings += [f"{name} = {text}" for name, text in words.items()]
    evident = all(item.evident for item in idle.values.values())
    label = f"Doing nothing ({listed(settings, 4)})" if evident else f"{listed(settings, 4)} throughout"
    if has_past:
        label = f"{label.removesuffix(' throughout')} after the past"
    if draw is not None:  # or it might be taken for a mean
        label += f" in draw {draw}"
    return Baseline(label, idle.objective, idle.broken, idle.trajectory, evident)
