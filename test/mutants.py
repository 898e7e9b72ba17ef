"""Changes the certificate's code in one small way at a time, and lists what no test catches.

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
MODULES = ["certificate", "separation", "bow", "risk", "recovery"]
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


class Mutation:
    """A pytest plugin that takes the place of the ordinary run."""

    def __init__(self, options):
        self.options, self.faults = options, ["the tests were not run"]

    def pytest_runtestloop(self, session):
        items, options = session.items, self.options
        if session.testsfailed or first_failure(items) is not None:
            self.faults = ["the tests fail with no mutant"]
            return True
        modules = [importlib.import_module(f"brt_planner.steering.{name}") for name in MODULES]
        every = [mutant for module in modules for mutant in mutants(module)]
        chosen = [mutant for mutant in every if options.match in mutant[1]]
        if options.sample:
            chosen = random.Random(options.seed).sample(chosen, min(options.sample, len(chosen)))
        reasons = yaml.safe_load((HERE / "mutants.yaml").read_text())
        equivalent, survivors = {line for lines in reasons.values() for line in lines}, []
        for mutant in chosen:
            if (killer := first_failure(items, mutant)) is None:
                survivors.append(mutant[1])
            else:
                items.insert(0, items.pop(killer))
        self.faults = [f"survives: {line}" for line in survivors if line not in equivalent]
        if len(chosen) == len(every):
            self.faults += [f"listed in vain: {line}" for line in equivalent - {*survivors}]
        print(f"{len(chosen)} mutants, {len(chosen) - len(survivors)} caught")
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item, call):
        """Skip the traceback, which takes longer to write than most tests take to run."""
        outcome = "failed" if call.excinfo else "passed"
        return pytest.TestReport(item.nodeid, item.location, {}, outcome, None, call.when)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, help="try only this many mutants, drawn at random")
    parser.add_argument("--seed", type=int, default=0, help="of that draw")
    parser.add_argument("--match", default="", help="try only the mutants whose line holds this")
    mutation = Mutation(parser.parse_args())
    tests = [str(HERE / "steering" / f"test_{name}.py") for name in MODULES]
    warnings.simplefilter("ignore", RuntimeWarning)  # Mutants divide by zero.
    pytest.main(
        ["-qq", "-s", "-p", "no:warnings", "-m", "not slow", "-p", "no:cacheprovider", *tests],
        [mutation],
    )
    print(*mutation.faults, sep="\n")
    sys.exit(bool(mutation.faults))
