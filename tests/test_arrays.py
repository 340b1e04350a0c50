import numpy as np

from fullchip.arrays import expand, offsets_of


def test_offsets_skip_empty_groups():
    assert offsets_of(np.array([2, 0, 3])).tolist() == [0, 2, 2, 5]


def test_offsets_do_not_overflow_the_type_of_the_counts():
    assert offsets_of(np.full(3, 2**30, np.int32))[-1] == 3 * 2**30


def test_expand_gives_each_item_its_group_and_rank():
    counts = np.random.default_rng(0).integers(0, 4, 50)
    expected = [[group, rank] for group, count in enumerate(counts) for rank in range(count)]
    assert np.column_stack(expand(counts)).tolist() == expected


def test_no_groups():
    none = np.empty(0, np.int64)
    assert offsets_of(none).tolist() == [0]
    assert [len(part) for part in expand(none)] == [0, 0]
