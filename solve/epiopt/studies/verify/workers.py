"""Review several papers at once, each in a process of its own."""

from concurrent.futures import as_completed
from contextlib import closing
from functools import partial

import loky

from epiopt.studies.pool import Died, Pool
from epiopt.studies.verify.papers import Draw, Review, Say, broken, review


def review_all(papers: list[str], draw: Draw | None, say: Say, jobs: int | None = None) -> list[Review]:
    """The reviews, in the order of the papers. A process that dies gives a failed claim."""
    jobs = min(jobs or loky.cpu_count(), len(papers))
    if jobs == 1:
        return [review(paper, draw, say) for paper in papers]
    stages: dict[str, str] = {}
    done: dict[str, Review] = {}

    def report(paper: str, stage: str) -> None:
        stages[paper] = stage
        say(f"{len(done)} of {len(papers)} papers done; {', '.join(list(stages.values()))}")

    with closing(Pool(review.__module__, jobs)) as pool:
        function = f"{review.__module__}:review"
        futures = {pool.submit(function, paper, draw, say=partial(report, paper)): paper for paper in papers}
        for future in as_completed(futures):
            paper = futures[future]
            try:
                done[paper] = future.result()
            except Died:
                done[paper] = broken(paper, "Its process ended without an answer.")
            stages.pop(paper, None)
    return [done[paper] for paper in papers]
