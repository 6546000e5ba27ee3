"""What a release has offered, every later one offers. promised/ lists it."""

import pytest
from surface import PARTS, arguments, broken, promised

WHAT_TO_DO = """\
Users' programs and files lean on these entries of tests/evoind/promised/{part}.toml, which are gone or have changed:
{lost}
Put them back; a new name can stand beside the old. Never edit that file to pass.
To promise something new, run: python tests/support/surface.py"""


@pytest.mark.parametrize("part", PARTS)
def test_nothing_promised_is_gone(part):
    promises = promised(part)
    assert promises
    if lost := broken(promises, PARTS[part]()):
        listed = "\n".join(f"  {name}: {', '.join(entries)}" for name, entries in lost.items())
        pytest.fail(WHAT_TO_DO.format(part=part, lost=listed), pytrace=False)


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda data, level=1, more=0, *, seed=2, new=None: None, False),
        (lambda data, level=1: None, True),
        (lambda data, level=3, *, seed=2: None, True),
        (lambda data, more=0, level=1, *, seed=2: None, True),
        (lambda data, *, level=1, seed=2: None, True),
        (lambda table, level=1, *, seed=2: None, True),
        (lambda data, level=1, *, seed=2, new: None, True),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(later, breaks):
    first = arguments(lambda data, level=1, *, seed=2: None)
    assert bool(broken({"f": first}, {"f": arguments(later)})) == breaks
