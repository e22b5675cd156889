"""The command `gvar-nevanlinna`."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .._support.errors import ReliabilityWarning, WorkerError
from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", ReliabilityWarning)
        warnings.showwarning = _show_warning
        try:
            import_module(f".{arguments.command}", __name__).main(arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            # A pager closed; keep the interpreter from complaining again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except KeyboardInterrupt:
            return 130
        except (ValueError, OSError, ImportError, MemoryError, WorkerError) as error:
            print(f"gvar-nevanlinna: error: {_message(error)}", file=sys.stderr)
            return 1
    return 0


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path."
    return str(error) or type(error).__name__


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"gvar-nevanlinna: warning: {message}", file=sys.stderr)
