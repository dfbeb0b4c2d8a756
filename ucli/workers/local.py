"""Runs worker processes on this machine.

ProcessPoolExecutor would not do: it breaks for good when one worker dies, cannot kill one that hangs, and imports
the user's script again in each.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from ucli.workers.environment import ONE_THREAD

_Job = tuple[Future, Callable[..., Any], tuple]


class WorkerLost(Exception):
    pass


class LocalExecutor(Executor):
    """Each worker is a process, and a thread here that feeds it and replaces it when it dies."""

    def __init__(self, workers: int, initializer: Callable[..., None], *arguments: Any) -> None:
        self.workers = workers
        self.begin(initializer, *arguments)
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._serving: dict[Future, subprocess.Popen] = {}
        self._processes: list[subprocess.Popen] = []
        self._lock, self._closed = threading.Lock(), False
        self._threads = [threading.Thread(target=self._feed, daemon=True) for _ in range(workers)]
        for thread in self._threads:
            thread.start()

    def begin(self, initializer: Callable[..., None], *arguments: Any) -> None:
        """Have each worker run this before its next job."""
        self._greeting = pickle.dumps((initializer, arguments, False), protocol=pickle.HIGHEST_PROTOCOL)

    def abandon_all(self) -> None:
        for future in list(self._serving):
            self.abandon(future)

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future:  # type: ignore[override]
        future: Future = Future()
        self._jobs.put((future, fn, args))
        return future

    def abandon(self, future: Future) -> None:
        """Kill the worker that is running this future, which then fails with WorkerLost."""
        if process := self._serving.get(future):
            process.kill()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Kill the workers at once, since they hold nothing worth saving."""
        with self._lock:
            self._closed = True
            for process in self._processes:
                process.kill()
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join()

    def _feed(self) -> None:
        while process := self._spawn():
            assert process.stdin and process.stdout
            with contextlib.suppress(OSError), process:  # closing a dead worker's pipe fails
                greeted = self._greet(process, None)
                while job := self._jobs.get():
                    greeted = self._greet(process, greeted)
                    if not self._run(process, *job):
                        break
                process.kill()
            process.wait()

    def _greet(self, process: subprocess.Popen, greeted: bytes | None) -> bytes:
        """Have the worker run the initializer, unless it has run this one."""
        assert process.stdin
        if (greeting := self._greeting) is not greeted:
            with contextlib.suppress(OSError):  # the next job will report it
                process.stdin.write(greeting)
                process.stdin.flush()
        return greeting

    def _spawn(self) -> subprocess.Popen | None:
        with self._lock:
            if self._closed:
                return None
            environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            command = [sys.executable, "-P", "-m", "ucli.workers.serve", str(os.getpid())]
            pipe = subprocess.PIPE
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
            self._processes.append(process)
            return process

    def _run(self, process: subprocess.Popen, future: Future, function: Callable[..., Any], arguments: tuple) -> bool:
        """Run one job on the worker, and return whether that is still alive."""
        assert process.stdin and process.stdout
        if not future.set_running_or_notify_cancel():
            return True
        self._serving[future] = process
        try:
            pickle.dump((function, arguments, True), process.stdin, protocol=pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            result, failure = pickle.load(process.stdout)
        except Exception:  # a broken pipe, or half a message
            future.set_exception(WorkerLost("the worker process ended or hung"))
            return False
        finally:
            del self._serving[future]
        if failure:
            future.set_exception(RuntimeError(failure))
        else:
            future.set_result(result)
        return True
