"""Numbers as people write them. The patterns suit both Python's and Arrow's regular expressions."""

from collections.abc import Mapping
from pathlib import Path

from evoind_errors import InputError

SEPARATORS = ",;\t|"
GROUPING_SPACES = " \xa0\u202f'’"
# A number under each decimal mark, with the other mark free to group thousands.
NUMBER = {
    mark: rf"[-+]?(([1-9]\d{{0,2}}(\{other}\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?"
    for mark, other in (".,", ",.")
}


def is_doubtful(cell: str, separator: str | None) -> bool:
    """For a number that can be read under both marks. Commas between the columns go with decimal points."""
    return "," in cell or ("." in cell and separator != ",")


def proven_mark(proof: Mapping[str, str], doubt: str, path: Path | str, if_mixed: str, if_unproven: str) -> str:
    """`proof` names a cell for each mark that some cell needs, and `doubt` one such as 1.500, which is 1.5 or 1500."""
    if len(proof) == 2:
        raise InputError(f"{path} mixes decimal points and commas: {' and '.join(proof.values())}. {if_mixed}")
    if doubt and not proof:
        raise InputError(f"{path}: {doubt} could be a decimal or a number of thousands. {if_unproven}")
    return next(iter(proof), ".")
