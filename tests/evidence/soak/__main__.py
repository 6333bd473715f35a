"""Solve generated models and report the wrong verdicts, or replay one.

    python -m tests.evidence.soak --models 20000 --processes 2
    python -m tests.evidence.soak --replay 1234 --engines cuts

To debug one, `trials.case(seed)` gives its writing, with the CVXPY `problem`, and its truth.
"""

import argparse
import functools
import itertools
import os
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from .extras import draw
from .judge import NO_VERDICT, NOTE, WRONG
from .trials import ENGINES, attempt, case, trials
from .writing import REWRITES

MOST_UNSETTLED = 0.01  # the share of solves that may end without a verdict
RAREST = 300  # models to look through for each seed that must have an ingredient


def arguments():
    parser = argparse.ArgumentParser("soak", description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--models", type=int, default=20_000)
    add("--first", type=int, default=0, help="the first seed")
    add("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    add("--having", nargs="+", metavar="NAME", help="only models with one of these ingredients")
    add("--processes", type=int, default=os.cpu_count())
    add("--engines", nargs="+", choices=(*ENGINES, "all"), help="by default they take turns")
    add("--show", type=int, default=8, help="how many seeds to list for each kind of fault")
    add("--replay", type=int, metavar="SEED", help="print one model and solve it on each engine")
    add("--rewrites", nargs="*", choices=REWRITES, help="replay with only these")
    add("--verbose", action="store_true", help="replay with the solver's progress table")
    given = parser.parse_args()
    given.engines = ENGINES if "all" in (given.engines or ()) else given.engines
    return given


def replay(seed, engines, rewrites, verbose):
    writing, truth = case(seed, rewrites)
    model, faulty = truth.model, False
    print(writing.problem)
    for variable in writing.problem.variables():
        print(variable.name(), {k: v for k, v in variable.attributes.items() if v})
    print("Ingredients:", ", ".join(model.ingredients))
    print("Rewrites:", ", ".join(sorted(writing.rewrites)) or "none")
    print("Units:", writing.unit[: model.size], "and for the objective", writing.factor)
    print("Truth as written:", writing.factor * (truth.value + writing.constant))
    print("Truth, well scaled:", truth.value, "at", _rounded(truth.point, model))
    for engine in engines:
        result, finding = attempt(writing, truth, engine, verbose=verbose)
        print(f"\n{engine}:", result or finding or "does not fit")
        if result and result.objective is not None:
            print("  well scaled at", _rounded(writing.point(), model))
        if finding and finding.grade != NOTE:
            faulty = True
            print(" ", *finding, sep=" | ")
            print("  Rewrites that it needs:", _needed(seed, engine, writing.rewrites, finding))
    return faulty


def _rounded(point, model):
    return None if point is None else np.round(point[: model.size], 7).tolist()


def _needed(seed, engine, rewrites, finding):
    """Drop each rewrite without which the fault stays."""
    for name in sorted(rewrites):
        _, left = attempt(*case(seed, rewrites - {name}), engine)
        if left and left.grade == finding.grade:
            rewrites = rewrites - {name}
    return sorted(rewrites)


def soak(seeds, engines, processes):
    work = functools.partial(trials, engines=engines)
    if processes == 1:
        yield from map(work, seeds)
        return
    with ProcessPoolExecutor(processes) as pool:
        yield from pool.map(work, seeds, chunksize=20)


def report(done, show):
    kinds = defaultdict(list)
    for trial in done:
        if trial.finding:
            kinds[trial.finding[:2]].append(trial)
    for (grade, kind), found in sorted(kinds.items(), reverse=True):
        print(f"\n{grade}: {kind}: {len(found)}")
        print("  in", _tally(trial.family or trial.finding.detail for trial in found))
        for trial in found[: show if kind != "skipped" else 0]:
            about = trial.asked, trial.family, ", ".join(trial.rewrites), trial.finding.detail
            print(f"  {trial.seed}", *about, sep=" | ")
    solved = [trial for trial in done if trial.asked]
    grades = Counter(trial.finding.grade for trial in solved if trial.finding)
    print("\nSolves by engine:", _tally(trial.engine or "none" for trial in solved))
    print(
        f"{len({trial.seed for trial in solved})} models in {len(solved)} solves: "
        f"{grades[WRONG]} wrong, {grades[NO_VERDICT]} without a verdict. "
        f"{len(done) - len(solved)} more were skipped, as their truth is in doubt."
    )
    return grades[WRONG] > 0 or grades[NO_VERDICT] >= MOST_UNSETTLED * len(solved)


def _tally(names):
    return ", ".join(f"{name} {count}" for name, count in Counter(names).most_common())


def chosen_seeds(first, count, having):
    if not having:
        return range(first, first + count)
    seeds = range(first, first + RAREST * count)
    seeds = (seed for seed in seeds if set(having) & set(draw(seed).ingredients))
    return list(itertools.islice(seeds, count))


def main():
    given = arguments()
    if given.replay is not None:
        return replay(given.replay, given.engines or ENGINES, given.rewrites, given.verbose)
    seeds = given.seeds or chosen_seeds(given.first, given.models, given.having)
    done, start = [], time.monotonic()
    try:
        for count, found in enumerate(soak(seeds, given.engines, given.processes), 1):
            done += found
            if count % 500 == 0:
                print(f"{count} models, {time.monotonic() - start:.0f} s", file=sys.stderr)
    except KeyboardInterrupt:
        report(done, given.show)
        raise
    return report(done, given.show)


if __name__ == "__main__":
    sys.exit(main())
