"""Find a certified plan from one start, or print one JSON line for each start in a file."""

import argparse
import json
import sys

from brt_planner.cli.options import add_query, add_workers, query_options, require_start
from brt_planner.problem.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tree", metavar="TREE")
    add_query(parser)
    parser.add_argument("--json", action="store_true", help="print the whole plan as JSON")
    parser.add_argument("--queries", metavar="FILE", help='lines of {"mean": [...], "cov": ...}')
    add_workers(parser)


def run(args: argparse.Namespace) -> int:
    if args.queries is None:
        require_start(args)
        return _plan_one(args)
    if args.mean or args.cov:
        raise InputError("give either --queries, or --mean and --cov")
    return _plan_file(args)


def _plan_one(args: argparse.Namespace) -> int:
    from brt_planner.cli.results import plan_summary, result_fields
    from brt_planner.files.query_reader import start_from_words
    from brt_planner.parallel import Workers
    from brt_planner.planning.batch import Outcome, plan_many
    from brt_planner.tree.storage.file import load_tree

    tree = load_tree(args.tree)
    try:
        start = start_from_words(args.mean, args.cov, tree.scenario.system.n)
    except InputError as error:
        outcome = Outcome(None, error, 0.0)
    else:
        with Workers(jobs=1) as workers:
            (outcome,) = plan_many(tree, [start], workers, **query_options(args))
    if args.json:
        print(json.dumps(result_fields(tree.scenario, outcome)))
    elif outcome.plan:
        print(plan_summary(tree.scenario, outcome.plan, outcome.seconds))
    if outcome.error:
        raise outcome.error
    return 0


def _plan_file(args: argparse.Namespace) -> int:
    from brt_planner.cli.progress import bar
    from brt_planner.cli.results import result_fields
    from brt_planner.files.query_reader import read_queries
    from brt_planner.parallel import Workers
    from brt_planner.planning.batch import Outcome, plan_many
    from brt_planner.tree.storage.file import load_tree

    tree = load_tree(args.tree)
    queries = read_queries(args.queries, tree.scenario.system.n)
    starts = [query for query in queries if not isinstance(query, InputError)]
    with (
        Workers(args.jobs, args.scheduler) as workers,
        bar(len(queries), "planning", unit=" queries", disable=sys.stdout.isatty()) as shown,
    ):
        outcomes = iter(plan_many(tree, starts, workers, **query_options(args)))
        for query in queries:
            outcome = Outcome(None, query, 0.0) if isinstance(query, InputError) else next(outcomes)
            print(json.dumps(result_fields(tree.scenario, outcome)), flush=True)
            shown.update()
    return 0
