"""Run commands within the tests' own process, which is far quicker than starting one."""

import contextlib
import io
import json
import logging
import warnings
from dataclasses import dataclass

from hpc_hmle.cli.main import main
from tests import dense
from tests.inference.cases import PLAIN as PARAMETERS
from tests.surveys import survey

FLAGS = tuple(word for name, value in PARAMETERS.items() for word in (f"--{name}", value))
POINTS = survey("scattered", 200)
VALUES = dense.draw(PARAMETERS, POINTS)


@dataclass
class Done:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout)

    def refused(self, message):
        assert (self.status, self.stdout) == (2, ""), self.stderr
        assert self.stderr.count("error:") == 1 and "Traceback" not in self.stderr, self.stderr
        assert message in self.stderr.splitlines()[-1], self.stderr


def run(command, *more):
    out, err, log = io.StringIO(), io.StringIO(), logging.getLogger("hpc_hmle")
    handlers, level, propagate = log.handlers[:], log.level, log.propagate
    words = [*command.split(), *map(str, more)]
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), warnings.catch_warnings():
        try:
            status = main([*words[:1], "--threads", "1", *words[1:]])
        except SystemExit as stop:
            status = stop.code
        finally:
            log.handlers[:], log.propagate = handlers, propagate
            log.setLevel(level)
    return Done(status, out.getvalue(), err.getvalue())
