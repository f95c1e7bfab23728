"""Finding, in what a failed program has printed, the line that says what went wrong.

That is seldom the last line. Most languages follow an error with a stack trace, and launchers
such as `mpirun` and `make` add a remark of their own.
"""

import re

MAX_REASON = 300  # characters

# The forms in which languages and solvers announce an error. A mere mention of the word is not
# enough, since iterative solvers print lines such as "error: 1.2e-3" all the time.
_ANNOUNCEMENT = re.compile(
    r"""
    (?: \b(?:ERROR|FATAL)\b
      | (?i: ^\W*(?:error|fatal)\b | \b(?:error|fatal)\s*: | \bfatal\ error\b )
      | \w(?:Error|Exception)(?::|$)
    )(?! \s*[:=]?\s*[-+]?[0-9]*\.[0-9] | \s*[:=]\s*[0-9]+\s*$ | \s*= | \s+(?i:norm|estimate|tol) )
    | ^panic: | \bpanicked\ at\b
    | ^forrtl:\ (?:severe|error)
    | \bwhat\(\):
    | \breceived\ signal\b | \bSegmentation\ fault\b | \bAssertion\b.*\bfailed
    """,
    re.VERBOSE,
)

# Stack frames, and closing remarks that say no more than the exit status does.
_AFTERMATH = re.compile(
    r"""
      \#[0-9]+\s | at\ \S+(?:\(|:[0-9]|\ \(|$) | \.\.\.\ [0-9]+\ more | File\ ".*",\ line\ [0-9]
    | (?:Error\ termination\.\ )?Backtrace | Stacktrace: | Could\ not\ print\ backtrace
    | Note:\ The\ following\ floating-point | (?:ERROR\ )?STOP(?:\ [0-9]+)?$
    | Execution\ halted | error:\ called\ from | ERROR:\ fatal\ error\ in\ ngspice
    | srun:\ error: | g?make(?:\[[0-9]+\])?:\ \*\*\* | mpi(?:run|exec)\ (?:noticed|detected)
    | \W*$
    """,
    re.VERBOSE,
)


def error_line(errors: str, output: str) -> str:
    """The last line that announces an error, or "" if there is none.

    Standard error goes before standard output. An announcement that ends with a colon is joined
    with the line after it, which holds the message.
    """
    for lines in map(_telling_lines, (errors, output)):
        for place in reversed(range(len(lines))):
            if _ANNOUNCEMENT.search(lines[place]):
                n_lines = 2 if re.search(r":(?: \(\S+\))?$", lines[place]) else 1
                return " ".join(lines[place : place + n_lines])[:MAX_REASON]
    return ""


def last_words(errors: str, output: str) -> str:
    """The line that best explains a failure: the announcement of an error, or else the last."""
    lines = _telling_lines(errors) or _telling_lines(output) or errors.splitlines() or [""]
    return error_line(errors, output) or lines[-1].strip()[:MAX_REASON]


def _telling_lines(text: str) -> list[str]:
    lines = (line.strip()[: 2 * MAX_REASON] for line in text.splitlines())
    return [line for line in lines if not _AFTERMATH.match(line)]
