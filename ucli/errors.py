"""These failures are the user's to fix or to know about; anything else is a bug."""

MOST_FAULTS_SHOWN = 40


class UcliError(Exception):
    """Something has failed, and the message tells the user what."""

    exit_status = 1

    def _render_traceback_(self) -> list[str]:
        """IPython shows these lines in place of a traceback, which would hide the message."""
        return f"{type(self).__name__}: {self}".splitlines()


class InputError(UcliError):
    """The input or the usage is wrong. Each of `faults` names the file, the place and the cause."""

    exit_status = 2

    def __init__(self, *faults: str) -> None:
        hidden = len(faults) - MOST_FAULTS_SHOWN
        super().__init__("\n".join([*faults[:MOST_FAULTS_SHOWN], *([f"... and {hidden} more"] if hidden > 0 else [])]))
        self.faults = faults


class OutOfTime(UcliError):
    """The time limit came before a given schedule could be judged, so there is no verdict."""

    exit_status = 3


class Interrupted(UcliError):
    """A signal stopped the run, which is saved and can be resumed."""

    def __init__(self, message: str, signal_number: int, call_to_go_on: str = "") -> None:
        super().__init__(message)
        self.exit_status = 128 + signal_number
        self._call_to_go_on = call_to_go_on

    def _render_traceback_(self) -> list[str]:
        return super()._render_traceback_() + [f"or here with: {self._call_to_go_on}"] * bool(self._call_to_go_on)
