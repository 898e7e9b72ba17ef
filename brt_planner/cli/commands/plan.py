"""Find a certified plan from one start, or print one JSON line for each start in a file."""

import argparse
import json
import sys
from typing import TYPE_CHECKING

from brt_planner.cli.options import add_query, add_workers, query_options, require_start
from brt_planner.problem.errors import InputError

if TYPE_CHECKING:
    from brt_planner.problem.scenario import Scenario
    from brt_planner.tree.tree import Tree


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tree", metavar="TREE_OR_SCENARIO")
    add_query(parser)
    parser.add_argument("--json", action="store_true", help="print the whole plan as JSON")
    parser.add_argument("--queries", metavar="FILE", help='lines of {"mean": [...], "cov": ...}')
    add_workers(parser)


def run(args: argparse.Namespace) -> int:
    if args.queries is None:
        require_start(args)
    elif args.mean or args.cov:
        raise InputError("give either --queries, or --mean and --cov")

    from brt_planner.planning.provide import load_source
    from brt_planner.tree.tree import Tree

    source = load_source(args.tree)
    plan = _plan_one if args.queries is None else _plan_file
    plan(args, source, source.scenario if isinstance(source, Tree) else source)
    return 0


def _plan_one(args: argparse.Namespace, source: "Tree | Scenario", scenario: "Scenario") -> None:
    from brt_planner.cli.results import plan_summary, result_fields
    from brt_planner.files.query_reader import Request, start_from_words
    from brt_planner.parallel import Workers
    from brt_planner.planning.batch import Outcome, plan_many

    try:
        start = start_from_words(args.mean, args.cov, scenario.system.n)
        request = Request(start, query_options(args, scenario.system.axes))
    except InputError as error:
        outcome = Outcome(None, error, 0.0)
    else:
        with Workers(jobs=1) as workers:
            (outcome,) = plan_many(source, [request], workers)
    if args.json:
        print(json.dumps(result_fields(scenario, outcome)))
    elif outcome.plan:
        print(plan_summary(scenario, outcome.plan, outcome.seconds))
    if outcome.error:
        raise outcome.error


def _plan_file(args: argparse.Namespace, source: "Tree | Scenario", scenario: "Scenario") -> None:
    from brt_planner.cli.progress import bar
    from brt_planner.cli.results import result_fields
    from brt_planner.files.query_reader import read_queries
    from brt_planner.parallel import Workers
    from brt_planner.planning.batch import Outcome, plan_many

    options = query_options(args, scenario.system.axes)
    queries = read_queries(args.queries, scenario.system.n)
    requests = [query for query in queries if not isinstance(query, InputError)]
    with (
        Workers(args.jobs, args.scheduler) as workers,
        bar(len(queries), "planning", unit=" queries", disable=sys.stdout.isatty()) as shown,
    ):
        outcomes = iter(plan_many(source, requests, workers, **options))
        for query in queries:
            outcome = Outcome(None, query, 0.0) if isinstance(query, InputError) else next(outcomes)
            print(json.dumps(result_fields(scenario, outcome)), flush=True)
            shown.update()
