"""The `brt` command: chooses a subcommand, and turns its errors into one line and a status."""

import argparse
import importlib
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from brt_planner.cli.output import say
from brt_planner.cli.startup import start_quickly, use_one_thread
from brt_planner.problem.errors import InputError, Refusal

#: Each is a module of `commands/`, imported only when it is chosen.
COMMANDS = {
    "init": "write a commented starter scenario",
    "build": "build a tree for a scenario",
    "plan": "find a certified plan from a start, or from each start in a file",
    "simulate": "fly a plan many times, and compare promised with observed risks",
    "plot": "draw a scenario or a tree, with a plan and sample flights",
    "verify": "check a tree file, and replay every edge",
    "export": "print a tree's nodes as JSON",
    "demo": "build, plan and fly in one process, without ROS",
    "review": "write a recorded flight as one page, with what went wrong first",
    "calibrate": "measure a vehicle's noise from a recorded flight",
    "doctor": "listen to a running system or read a bag, and say what would go wrong",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 when done, 1 for a refusal and 2 for bad input."""
    use_one_thread()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every locale has a σ.
    logging.basicConfig(format="brt: warning: %(message)s")
    previous = signal.signal(signal.SIGTERM, _interrupt)
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
        if argv is None:  # Called from the shell, so the whole process may be tuned.
            start_quickly()
        status: int = args.run(args)
        sys.stdout.flush()
    except (InputError, Refusal) as error:
        say("brt: " + " ".join(str(error).splitlines()))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        say("brt: interrupted")
        return 128 + (signal.SIGTERM if signal.SIGTERM in interrupt.args else signal.SIGINT)
    except BrokenPipeError:
        _drop_output()
        return 128 + signal.SIGPIPE
    except OSError as error:
        _drop_output()
        say(f"brt: {error}")
        return 2
    finally:
        signal.signal(signal.SIGTERM, previous)
    return status


def _interrupt(number: int, _frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def _drop_output() -> None:
    """Keep Python from failing again, with a traceback, when it flushes at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _version() -> str:
    from importlib import metadata

    try:
        return f"brt_planner {metadata.version('brt_planner')}"
    except metadata.PackageNotFoundError:
        return "brt_planner (not installed)"


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="brt",
        description="Certified feedback plans for a quadrotor under uncertainty.",
        epilog="Exit status: 0 done, 1 no plan or a tree that fails verify, 2 bad input.",
    )
    parser.add_argument(
        "--version", action="version", version=_version() if "--version" in argv else ""
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if argv and argv[0] == name:
            module = importlib.import_module(f"brt_planner.cli.commands.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.configure(command)
    # argparse takes -1e-3 for a flag, but not once it starts with a space.
    negative = re.compile(r"-(\.?\d|inf$|nan$)", re.IGNORECASE)
    return parser.parse_args([f" {word}" if negative.match(word) else word for word in argv])
