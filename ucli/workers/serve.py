"""Runs a local worker, whose calls arrive on standard input and whose results leave on standard output."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
import threading
import time

from ucli.workers.environment import ignore_stop_signals

_PR_SET_PDEATHSIG = 1


def _die_with(master: int) -> None:
    if sys.platform == "linux":  # this acts even while a solver holds the interpreter
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == master:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def serve(master: int) -> None:
    ignore_stop_signals()
    _die_with(master)
    calls, results = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the results
    with contextlib.suppress(EOFError):
        while True:
            function, arguments, is_job = pickle.load(calls)
            if not is_job:  # but an initializer, which has no answer
                function(*arguments)
                continue
            try:
                answer = function(*arguments), ""
            except Exception as error:
                answer = None, f"{type(error).__name__}: {error}"
            pickle.dump(answer, results, protocol=pickle.HIGHEST_PROTOCOL)
            results.flush()


if __name__ == "__main__":
    serve(int(sys.argv[1]))
