"""Changes the certificates' code in one small way at a time, and lists what no test catches.

Run by `make mutants`. The tests are collected once. Each mutant then gets a forked process, which
stops at the first failure, and the test that failed goes first for the next mutant. No file is
changed. The exit status is 1 if a mutant survives that mutants.yaml does not explain, or if that
file explains one that is caught or gone.
"""

import argparse
import ast
import copy
import importlib
import os
import random
import signal
import sys
import warnings
from pathlib import Path

import pytest
import yaml
from _pytest.runner import runtestprotocol

HERE = Path(__file__).parent
#: The modules to change. The tests of a whole group answer for each module in it.
GROUPS = [
    [f"steering.{name}" for name in ("certificate", "separation", "bow", "risk", "recovery")],
    ["steering.encounters", "steering.passing"],
    ["flight.controller.course", "flight.controller.outlook"],
    ["flight.planner.ledger"],
]
#: A mutant that loops for ever is caught by this limit on its processor time.
SECONDS = 20

OPERATORS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.Pow: ast.Mult,
    ast.And: ast.Or, ast.Or: ast.And, ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd,
    ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.Is: ast.IsNot, ast.IsNot: ast.Is,
}  # fmt: skip
PAIRS = [
    ("min", "max"), ("minimum", "maximum"), ("argmin", "argmax"), ("any", "all"),
    ("z_state", "z_control"), ("state", "control"), ("position", "velocity"), ("zeros", "ones"),
]  # fmt: skip
NAMES = {
    **dict(PAIRS),
    **{new: old for old, new in PAIRS},
    "sum": "max",
    "acceleration": "velocity",
}
DROPPED_CALLS = ("np.sqrt", "np.abs", "scenario.true_covs")


def changed(node, **fields):
    node = copy.copy(node)
    vars(node).update(fields)
    return node


def variants(node):
    """Yield the nodes that may stand in for one."""
    if type(getattr(node, "op", None)) in OPERATORS:
        yield changed(node, op=OPERATORS[type(node.op)]())
    match node:
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult()):
            yield from (node.left, node.right)
        case ast.BoolOp():
            yield from node.values
        case ast.UnaryOp():
            yield node.operand
        case ast.Compare(ops=[op]) if type(op) in OPERATORS:
            yield changed(node, ops=[OPERATORS[type(op)]()])
        case ast.Constant(value=bool()):
            yield ast.Constant(not node.value)
        case ast.Constant(value=int() | float()):
            yield ast.Constant(node.value + 1)
        case ast.Attribute() if node.attr in NAMES:
            yield changed(node, attr=NAMES[node.attr])
        case ast.Name(id="min" | "max"):
            yield changed(node, id=NAMES[node.id])
        case ast.Call() if ast.unparse(node.func) in DROPPED_CALLS:
            yield node.args[0]
        case ast.Raise() | ast.AugAssign() | ast.Expr(value=ast.Call()):
            yield ast.Pass()
        case ast.Assign(targets=[ast.Subscript()]):
            yield ast.Pass()


def places(node, statement=None):
    """Yield (container, key, enclosing statement) for each node below one, annotations aside."""
    for name, value in ast.iter_fields(node):
        if name in ("annotation", "returns", "decorator_list"):
            continue
        holder, keys = (value, range(len(value))) if type(value) is list else (vars(node), [name])
        for key in keys:
            if isinstance(child := holder[key], ast.AST):
                inside = child if isinstance(child, ast.stmt) else statement
                yield holder, key, inside
                yield from places(child, inside)


def mutants(module):
    """Yield the module, the changed line and the compiled code of each mutant."""
    tree = ast.parse(Path(module.__file__).read_text())
    for holder, key, statement in list(places(tree)):
        original = holder[key]
        for variant in variants(original):
            holder[key] = variant
            line = ast.unparse(variant if original is statement else statement).split("\n")[0]
            if isinstance(variant, ast.Pass):
                line = f"without: {ast.unparse(original)}"
            yield module, line, compile(ast.unparse(tree), module.__file__, "exec")
        holder[key] = original


def install(module, code):
    """Run a mutant in its module, and rebind the names that others imported from it."""
    before = dict(vars(module))
    exec(code, vars(module))
    for other in [*sys.modules.values()]:
        if other.__name__.startswith(("brt_planner", "test")):
            for name in before.keys() & vars(other).keys():
                if callable(before[name]) and vars(other)[name] is before[name]:
                    vars(other)[name] = vars(module)[name]


def first_failure(items, mutant=None):
    """Return the index of the first test that fails under a mutant, or None."""
    read, write = os.pipe()
    if not (child := os.fork()):
        try:
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            os.write(write, b" 0")
            if mutant:
                install(mutant[0], mutant[2])
            for index, item in enumerate(items):
                os.write(write, b" %d" % index)
                after = items[index + 1] if index + 1 < len(items) else None
                if any(report.failed for report in runtestprotocol(item, False, after)):
                    os._exit(1)
            os._exit(0)
        finally:
            os._exit(1)
    os.close(write)
    with open(read) as stream:
        reached = int(stream.read().split()[-1])
    return reached if os.waitpid(child, 0)[1] else None


def tests_of(group):
    """Return the test files of a group: each module's is named after it, in the same folder."""
    paths = [HERE.joinpath(*name.split(".")) for name in group]
    return [path.with_name(f"test_{path.name}.py") for path in paths]


def survivors_of(chosen, items):
    """Yield the line of each mutant that all of these tests let pass."""
    for mutant in chosen:
        if (killer := first_failure(items, mutant)) is None:
            yield mutant[1]
        else:
            items.insert(0, items.pop(killer))


class Mutation:
    """A pytest plugin that takes the place of the ordinary run."""

    def __init__(self, options):
        self.options, self.faults = options, ["the tests were not run"]
        self.groups = [group for group in GROUPS if any(options.module in name for name in group)]

    def pytest_runtestloop(self, session):
        options = self.options
        if session.testsfailed or first_failure(session.items) is not None:
            self.faults = ["the tests fail with no mutant"]
            return True
        reasons = yaml.safe_load((HERE / "mutants.yaml").read_text())
        equivalent, survivors = {line for lines in reasons.values() for line in lines}, []
        for group in self.groups:
            items = [item for item in session.items if item.path in tests_of(group)]
            for name in (name for name in group if options.module in name):
                chosen = self.choose(importlib.import_module(f"brt_planner.{name}"))
                left = list(survivors_of(chosen, items))
                print(
                    f"{name}: {len(chosen)} mutants, {len(chosen) - len(left)} caught", flush=True
                )
                survivors += left
        self.faults = [f"survives: {line}" for line in survivors if line not in equivalent]
        if not (options.module or options.match or options.sample):
            self.faults += [f"listed in vain: {line}" for line in equivalent - {*survivors}]
        return True

    def choose(self, module):
        options = self.options
        chosen = [mutant for mutant in mutants(module) if options.match in mutant[1]]
        if options.sample and options.sample < len(chosen):
            return random.Random(options.seed).sample(chosen, options.sample)
        return chosen

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item, call):
        """Skip the traceback, which takes longer to write than most tests take to run."""
        outcome = "failed" if call.excinfo else "passed"
        return pytest.TestReport(item.nodeid, item.location, {}, outcome, None, call.when)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, help="try only so many of each module's, at random")
    parser.add_argument("--seed", type=int, default=0, help="of that draw")
    parser.add_argument("--match", default="", help="try only the mutants whose line holds this")
    parser.add_argument(
        "--module", default="", help="change only the modules whose name holds this"
    )
    mutation = Mutation(parser.parse_args())
    tests = [str(path) for group in mutation.groups for path in tests_of(group)]
    warnings.simplefilter("ignore", RuntimeWarning)  # Mutants divide by zero.
    pytest.main(
        ["-qq", "-s", "-p", "no:warnings", "-m", "not slow", "-p", "no:cacheprovider", *tests],
        [mutation],
    )
    print(*mutation.faults, sep="\n")
    sys.exit(bool(mutation.faults))
