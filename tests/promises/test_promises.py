import pytest
from promises.surface import HERE, PARTS


@pytest.mark.parametrize("name", PARTS)
def test_all_that_was_released_is_still_there_and_all_that_is_new_is_listed(name):
    now, released = set(PARTS[name]()), set((HERE / f"{name}.txt").read_text().splitlines())
    assert sorted(released - now) == [], "this breaks programs that were written against a release"
    assert sorted(now - released) == [], "if it is meant to be public, run tests/promises/surface.py"
