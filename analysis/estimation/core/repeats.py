"""Rows that are in the data twice, as after a faulty merge. They shrink standard errors and leave no other trace."""

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Table


def repeated_rows(table: Table) -> list[str]:
    """A warning if whole rows repeat. Dummies and counts repeat by chance, so it takes a measured column."""
    columns = sorted(table.columns.values(), key=lambda column: column.dtype.kind != "f")
    rows, codes = np.arange(len(table)), np.zeros(len(table), np.intp)
    for column in columns:
        cells = column[rows] if isinstance(column, np.ndarray) else column.array[rows]
        try:
            own, levels = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # lists or records
            continue
        codes = pd.factorize(codes * len(levels) + own)[0]
        if not (twins := np.bincount(codes)[codes] > 1).any():
            return []
        rows, codes = rows[twins], codes[twins]
    copies = rows[pd.Index(codes).duplicated()]
    copies = copies[np.any([pd.Series(column).iloc[copies].notna() for column in columns], axis=0)]  # not blank rows
    measured = max((pd.Series(column).nunique() for column in columns if column.dtype.kind == "f"), default=0)
    if not len(copies) or measured < max(0.9 * (len(table) - len(copies)), 20):
        return []
    return [
        f"Some rows repeat an earlier one in every column ({table.name_rows(copies)}). Each counts as an observation, "
        "so if they are copies, remove them: standard errors are too small."
    ]
