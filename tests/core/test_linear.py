"""The linear solves of large chains, and the BLAS threads that they use."""

import pickle
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg
from threadpoolctl import threadpool_info, threadpool_limits

from mdp_lp.core import linear
from mdp_lp.core.blas import one_blas_thread
from mdp_lp.core.ordering import sparse_order
from mdp_lp.errors import BeyondPrecision

COUNT = 1000
HERE = np.arange(COUNT)
RNG = np.random.default_rng(0)


def chain(*jumps):
    """From (next states, probability) pairs, with duplicate entries kept. A jump past the last state ends the run."""
    to = np.column_stack([states for states, _ in jumps])
    chances = np.array([chance for _, chance in jumps]) * (to < COUNT)
    return sparse.csr_array((chances.ravel(), to.ravel() % COUNT, len(jumps) * np.arange(COUNT + 1)), (COUNT, COUNT))


NEARLY_ACYCLIC = {
    "line with duplicates": chain((HERE + 1, 0.5), (HERE + 1, 0.5)),
    "skips": chain((HERE + 1, 0.9), (HERE + RNG.integers(1, 20, COUNT), 0.1)),
    "restarts": chain((HERE + 1, 0.999), (0 * HERE, 0.001)),
    "birth and death": chain((HERE + 1, 0.6), (np.maximum(HERE - 1, 0), 0.4)),
    "short loops": chain((HERE ^ 1, 0.3), (HERE + 2, 0.7)),
}
MIXING = chain(*[(RNG.integers(0, COUNT, COUNT), 0.24) for _ in range(4)])


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize("name", NEARLY_ACYCLIC)
def test_a_nearly_acyclic_chain_is_factorised_after_a_short_trial(name, monkeypatch):
    order, products = np.random.default_rng(1).permutation(COUNT), []
    jumps = NEARLY_ACYCLIC[name][order][:, order]
    entries, rhs = jumps.nnz, np.linspace(1, 2, COUNT)
    monkeypatch.setattr(linear, "checkpoint", lambda: products.append(None))
    system, dense = linear.JumpSystem(jumps), np.eye(COUNT) - jumps.toarray()
    assert dense @ system.solve(rhs) == pytest.approx(rhs, rel=1e-9)
    assert pickle.loads(pickle.dumps(system)).solve(rhs, transposed=True) @ dense == pytest.approx(rhs, rel=1e-9)
    assert len(products) <= 100 and jumps.nnz == entries


def test_a_large_mixing_chain_that_iteration_fails_on_is_refused_and_not_factorised(monkeypatch):
    monkeypatch.setattr(linalg, "bicgstab", lambda _, rhs, **more: (rhs * np.nan, 1))
    rhs = np.linspace(1, 2, COUNT)
    found = linear.JumpSystem(MIXING).solve(rhs)
    assert found - MIXING @ found == pytest.approx(rhs)
    monkeypatch.setattr(linear, "_MOST_DENSE", (COUNT - 1, COUNT))
    with pytest.raises(BeyondPrecision, match="too many to factorise"):
        linear.JumpSystem(MIXING).solve(rhs)


def test_long_paths_that_also_mix_are_followed_exactly(monkeypatch):
    jumps, products = chain((HERE + 1, 0.99), (np.random.default_rng(2).integers(0, COUNT, COUNT), 0.009)), []
    monkeypatch.setattr(linear, "checkpoint", lambda: products.append(None))
    system, dense, rhs = linear.JumpSystem(jumps), np.eye(COUNT) - jumps.toarray(), np.linspace(1, 2, COUNT)
    assert sparse_order(jumps) is None
    assert dense @ system.solve(rhs) == pytest.approx(rhs, rel=1e-9)
    assert pickle.loads(pickle.dumps(system)).solve(rhs, transposed=True) @ dense == pytest.approx(rhs, rel=1e-9)
    assert len(products) < 200


def test_a_preconditioner_that_does_not_help_is_soon_given_up(monkeypatch):
    backwards = chain((np.maximum(HERE - 1, 0), 0.99), (np.random.default_rng(2).integers(0, COUNT, COUNT), 0.009))
    uses, rhs = [], np.linspace(1, 2, COUNT)
    monkeypatch.setattr(linear.JumpSystem, "_forward_factors", lambda _, vector, how: uses.append(how) or vector)
    found = linear.JumpSystem(backwards).solve(rhs)
    assert found - backwards @ found == pytest.approx(rhs, rel=1e-9) and 0 < len(uses) <= 160


def test_a_mixing_chain_is_iterated_on_one_thread(monkeypatch):
    seen, bicgstab = set(), linalg.bicgstab
    monkeypatch.setattr(linalg, "splu", None)
    monkeypatch.setattr(
        linalg, "bicgstab", lambda *given, **more: seen.update(blas_threads()) or bicgstab(*given, **more)
    )
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert linear.JumpSystem(MIXING).solve(np.ones(COUNT)) == pytest.approx(25)
        assert seen <= {1} and blas_threads() == before
    assert sparse_order(MIXING) is None


def test_the_setting_is_restored_after_blocks_that_overlap_or_fail():
    entered, release = threading.Event(), threading.Event()

    def other():
        with one_blas_thread():
            entered.set()
            release.wait()

    with threadpool_limits(2, "blas"):
        before, thread = blas_threads(), threading.Thread(target=other)
        with pytest.raises(KeyError), one_blas_thread():
            thread.start()
            entered.wait()
            raise KeyError
        release.set()
        thread.join()
        assert blas_threads() == before
