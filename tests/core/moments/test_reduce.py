import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pkf._core.moments._reduce import empty_moments, merge_into, reduce_block

FORMS = [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array]


def by_pandas(values, groups, n_groups):
    grouped = pd.DataFrame(values.astype(np.float64)).groupby(groups)
    tables = (grouped.count(), grouped.mean(), grouped.var())
    n, mean, var = (table.reindex(range(n_groups)).to_numpy(float).T for table in tables)
    return np.nan_to_num(n), mean, var


@given(seed=st.integers(0, 10**6), n_rows=st.integers(2, 40), form=st.sampled_from(FORMS))
def test_any_split_of_any_layout_equals_pandas(seed, n_rows, form):
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 0, 0, np.nan, 1.5, -2, 1e3], (n_rows, 6))
    groups, cut = rng.integers(-1, 4, n_rows), rng.integers(1, n_rows)
    expected = by_pandas(values, groups, 4)
    np.testing.assert_allclose(reduce_block(form(values), groups, 4), expected, atol=1e-9)
    total = empty_moments(6, 4)
    for rows in (slice(cut), slice(cut, None)):
        merge_into(total, reduce_block(form(values[rows]), groups[rows], 4), np.arange(4))
    np.testing.assert_allclose(total, expected, atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_a_large_mean_does_not_cancel_in_float32(form):
    values = (1e6 + np.random.default_rng(0).choice([-1, 1], (20_000, 3))).astype(np.float32)
    var = reduce_block(form(values), np.zeros(20_000, int), 1).var
    np.testing.assert_allclose(
        var[:, 0], (values - 1e6).astype(float).var(axis=0, ddof=1), rtol=1e-12
    )


@pytest.mark.parametrize("form", FORMS)
def test_equal_values_are_exact(form):
    moments = reduce_block(form(np.full((7, 2), 0.1)), np.zeros(7, int), 1)
    assert (moments.mean == 0.1).all()
    assert (moments.var == 0).all()


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_matrix])
def test_entries_stored_twice_are_summed_without_changing_the_input(kind):
    matrix = kind(([1.0, 2, 4, 8], [1, 0, 1, 1], [0, 3, 4]), shape=(2, 2))
    groups = np.zeros(2, int)
    np.testing.assert_allclose(
        reduce_block(matrix, groups, 1), by_pandas(matrix.toarray(), groups, 1)
    )
    assert matrix.data.tolist() == [1, 2, 4, 8]
