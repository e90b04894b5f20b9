"""How every command starts and ends."""

import atexit
import gc
import io
import os
import signal
import sys
from typing import NoReturn

import click

from tracker import logs
from tracker.errors import InputError


class Commands(click.Group):
    """Lists each command's summary whole, where click would cut it off at the edge of the terminal."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        commands = ((name, self.get_command(ctx, name)) for name in self.list_commands(ctx))
        with formatter.section("Commands"):
            formatter.write_dl([(name, each.get_short_help_str(1000)) for name, each in commands if each])


def run_program(group: click.Group, name: str) -> NoReturn:
    """Exit 2 for what the user can mend and 1 for any other failure, each with one line."""
    # The matrices are tiny: BLAS threads would only spin on the cores that the service needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting among numba's objects, as they load and at exit, would take a quarter of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id that the locale cannot show
    logs.configure()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        group.main(prog_name=name, standalone_mode=False, help_option_names=("-h", "--help"))
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        _fail(f"{error.format_message()} See {error.ctx.command_path if error.ctx else name} --help", 2)
    except InputError as error:
        _fail(str(error), 2)
    except click.Abort:
        _fail("interrupted", 1)
    except BrokenPipeError:
        os._exit(1)
    except OSError as error:
        _fail(str(error), 1)
    sys.exit(0)


def _fail(message: str, code: int) -> NoReturn:
    print(f"Error: {logs.printable(message)}", file=sys.stderr)
    sys.exit(code)
