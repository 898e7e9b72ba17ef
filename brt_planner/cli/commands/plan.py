"""Find a certified plan from one start, or print one JSON line for each start in a file."""

import argparse
import json
import sys
from itertools import chain, islice

from brt_planner.cli.options import add_query, add_source, add_workers, require_start
from brt_planner.cli.progress import SettingUp, bar
from brt_planner.problem.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_query(parser)
    parser.add_argument("--json", action="store_true", help="print the whole plan as JSON")
    parser.add_argument(
        "--queries", metavar="FILE", help='many starts, as lines of {"mean": [...], "cov": ...}'
    )
    add_workers(parser)


def run(args: argparse.Namespace) -> int:
    if args.queries is None:
        require_start(args)
        _plan_one(args)
    elif args.mean or args.cov:
        raise InputError("give either --queries, or --mean and --cov")
    else:
        _plan_file(args)
    return 0


def _plan_one(args: argparse.Namespace) -> None:
    from brt_planner.cli.query import request_of
    from brt_planner.cli.results import plan_summary, result_fields
    from brt_planner.planning.batch import Outcome, answer
    from brt_planner.planning.planner import Planner
    from brt_planner.planning.provide import load_source, scenario_of

    outcome = None
    with SettingUp(f"reading {args.tree}") as setting_up:
        source = load_source(args.tree)
        scenario = scenario_of(source)
        try:
            request = request_of(args, scenario.system)
        except InputError as error:
            outcome = Outcome(None, error, 0.0)
        else:
            setting_up.doing = "preparing the planner"
            planner = Planner(source, warm=False)
    outcome = outcome or answer(planner, request)
    if args.json:
        print(json.dumps(result_fields(scenario, outcome)))
    elif outcome.plan:
        print(plan_summary(scenario, outcome.plan, outcome.seconds, setting_up.seconds))
    if outcome.error:
        raise outcome.error


def _plan_file(args: argparse.Namespace) -> None:
    from brt_planner.cli.query import query_options
    from brt_planner.cli.results import result_fields
    from brt_planner.files.query_reader import read_queries
    from brt_planner.parallel import Workers
    from brt_planner.planning.batch import Outcome, plan_many
    from brt_planner.planning.provide import load_source, scenario_of

    with Workers(args.jobs, args.scheduler) as workers:
        with SettingUp(f"reading {args.tree}") as setting_up:
            source = load_source(args.tree)
            scenario = scenario_of(source)
            options = query_options(args, scenario.system.axes)
            queries = read_queries(args.queries, scenario.system.n)
            requests = [query for query in queries if not isinstance(query, InputError)]
            setting_up.doing = "preparing the planner"
            later = plan_many(source, requests, workers, **options)
            outcomes = chain(list(islice(later, 1)), later)  # The first one makes the planner.
        with bar(len(queries), "planning", unit=" queries", disable=sys.stdout.isatty()) as shown:
            for query in queries:
                if isinstance(query, InputError):
                    outcome = Outcome(None, query, 0.0)
                else:
                    outcome = next(outcomes)
                print(json.dumps(result_fields(scenario, outcome)), flush=True)
                shown.update()
