"""Nothing that a release offered to programs may go. scripts/list_surface.py wrote the lists, on those commits."""

import runpy

import pytest

from tests.support import ROOT

RELEASES = ("b74b923", "2856e02")
# The two releases differ in the fourth argument. It takes either kind, as tests/engine/test_locating.py shows.
EITHER = {"Unlocated takes scales in place 3"}
NEEDS = " needs only:"


@pytest.fixture(scope="module")
def today():
    return set(runpy.run_path(str(ROOT / "scripts" / "list_surface.py"))["surface"]())


def needs(lines):
    return {line.partition(NEEDS)[0]: set(line.partition(NEEDS)[2].split()) for line in lines if NEEDS in line}


@pytest.mark.parametrize("release", RELEASES)
def test_no_released_name_argument_field_flag_or_column_is_lost(today, release):
    released = (ROOT / "tests" / "samples" / f"surface-{release}.txt").read_text(encoding="utf-8").splitlines()
    assert len(released) > 1000
    assert [line for line in released if line not in today | EITHER and NEEDS not in line] == []
    needed_now = needs(today)
    assert {name: more for name, needed in needs(released).items() if (more := needed_now[name] - needed)} == {}
