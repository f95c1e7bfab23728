"""What the tests of the study file share, and what their child processes run."""

import multiprocessing
import os
import time

import numpy as np

from vmo_asktell import MeshOptimizer

BOX = [(-2.0, 3.0)] * 3
MIXED = {"rate": (1e-4, 1.0, "log-uniform"), "depth": (1, 9), "solver": ["cg", ("lu", 2), None]}


def value(x):
    return float((x[0] - 0.1) ** 2 + x[1] / 7)


def work(opt, n):
    """Ask for `n` candidates and tell them in one call."""
    candidates = opt.ask_candidates(n)
    settings = opt.snapshot().settings
    if settings.goals.names_objectives and not settings.goals.is_bare:
        results = [dict.fromkeys(settings.goals.needed, value(c.x)) for c in candidates]
        opt.tell(candidates, results)
        return candidates
    m, width = settings.n_constraints, settings.n_residuals or settings.n_objectives
    values = [value(c.x) if width == 1 else value(c.x) + np.arange(width) for c in candidates]
    opt.tell(candidates, values, [[c.x[0] - 0.5] * m for c in candidates] if m else None)
    return candidates


def snapshot(opt):
    """All that a ledger holds, bit for bit, but for the clock."""
    result, ledger = opt.get_result(), opt._ledger
    cursor = ledger.cursor
    return {
        **{name: ledger.rows[name].tobytes() for name in ledger.dtype.names if name != "asked_at"},
        "order": ledger.order.tolist(),
        "pending": list(ledger.pending.items()),
        "abandoned": ledger.abandoned.copy(),
        "open": {key: list(ids) for key, ids in ledger.open_ids.items()},
        "terms": (ledger.terms.excluded, repr(opt.space.bounds)),
        "outputs": (ledger.told_outputs.copy(), ledger.terms.goals, repr(result.corrections)),
        "retries": list(ledger.pending_retries),
        "n_keys": len(ledger.told_keys),
        "cursor": cursor._replace(starts=cursor.starts.tobytes()),
        "result": (result.nfev, result.nfail, result.x, repr(result.fun), result.failures),
    }


def contents(folder):
    """Each file's bytes by name."""
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def processes():
    """A context whose children start quickly, and inherit no thread of the test run."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["numpy.random", "pytest", "vmo_asktell"]
    )  # each child imports them
    return context


def in_child(function, *arguments):
    with processes().Pool(1) as pool:
        return pool.apply_async(function, arguments).get(120)


def work_until_killed(path, pipe):
    opt = MeshOptimizer.load(path)
    pipe.send([])
    while True:
        pipe.send([(c.id, value(c.x)) for c in work(opt, 7)])


def work_until_done(path, barrier, queue):
    opt, told = MeshOptimizer.load(path), []
    first = opt.ask_candidates(1)
    barrier.wait(120)
    while candidates := first or opt.ask_candidates(2):
        opt.tell(candidates, [value(c.x) for c in candidates])
        told += [(c.id, value(c.x)) for c in candidates]
        first = None
    queue.put(told)


def race_to_create(path, barrier, queue, seed):
    barrier.wait(120)
    try:
        MeshOptimizer(BOX, storage=path, random_state=seed)
    except FileExistsError:
        queue.put(None)
    else:
        queue.put(seed)


def fill_the_disk(path):
    """Tell and save while files cannot grow. Returns the errors, and the results in memory."""
    import resource

    opt, errors = MeshOptimizer.load(path), []
    resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(path), resource.RLIM_INFINITY))
    points = np.random.default_rng(0).random((2000, 3))
    larger = opt.copy()
    larger.tell(points, points[:, 0])
    for attempt in (
        lambda: opt.tell(points, points[:, 0]),
        lambda: larger.save(path),
        lambda: larger.save(f"{path}.new"),
    ):
        try:
            attempt()
        except OSError as error:
            errors.append(str(error))
    return errors, opt.get_result().nfev


def use_without_permission(path):
    """Returns the number of results, and the error of an ask."""
    MeshOptimizer(BOX).ask()  # imports all that is needed, while that is sure to be allowed
    MeshOptimizer.load(path)
    if os.getuid() == 0:  # root may write anywhere
        os.setuid(65534)
    opt = MeshOptimizer.load(path)
    try:
        opt.ask(1)
    except PermissionError as error:
        return opt.get_result().nfev, len(opt.pending), str(error)
    return None


def fork_beside_a_thread(path):
    """Fork while a thread is in mid-transaction. Returns the exit code of the child's work."""
    import signal
    import threading

    opt, inside = MeshOptimizer.load(path), threading.Event()

    def hold():
        with opt._transaction(write=True):
            inside.set()
            time.sleep(0.2)
            opt.ask(1)

    thread = threading.Thread(target=hold)
    thread.start()
    inside.wait()
    child = os.fork()
    if child == 0:
        signal.alarm(30)
        try:
            work(opt, 2)
            os._exit(0)
        finally:
            os._exit(1)
    work(opt, 3)
    thread.join()
    return os.waitpid(child, 0)[1]
