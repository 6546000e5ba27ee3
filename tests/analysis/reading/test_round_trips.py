import csv
import io
from contextlib import suppress

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from evoind_errors import InputError

seeded = settings(
    derandomize=True, deadline=None, max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
names = st.text('abçãÉ ,;"|', max_size=6).map(lambda text: f"x{text}x")
rows = st.lists(st.tuples(names, st.floats(allow_nan=False), st.integers(-(10**14), 10**14)), min_size=1, max_size=6)


@seeded
@given(
    rows, st.sampled_from(",;\t|"), st.sampled_from(".,"), st.sampled_from(["utf-8", "cp1252", "utf-16"]), st.booleans()
)
def test_what_is_written_is_read_bit_for_bit(read, rows, separator, mark, encoding, titled):
    rows = [*rows, ("last", 0.5, 1)]  # proves the mark
    marks = str.maketrans(".,", ",." if mark == "," else ".,")
    text = io.StringIO()
    text.write("Preços, 2020\r\n\r\n" if titled else "")
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["nome", "preço", "n"])
    writer.writerows((name, repr(x).translate(marks), f"{n:,}".translate(marks)) for name, x, n in rows)
    frame = read(text.getvalue().encode(encoding), decimal=mark if separator == "," else None)
    name, x, n = zip(*rows, strict=True)
    assert (tuple(frame.nome), tuple(frame.n)) == (name, n)
    assert frame["preço"].to_numpy().tobytes() == np.array(x).tobytes()


PIECES = [*'aã1,,;;\n\n\n."%-# \t', "2.5", "NA", "R$", "Total", "Fonte: x", "2024-01-31", "1/2/2024", "TRUE", "inf"]


@settings(seeded, max_examples=200)
@given(st.sampled_from(["", "a,b\n", "a;b;c\n1;2;3\n"]), st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_gives_a_table_or_a_message(read, start, pieces):
    with suppress(InputError):
        assert len(read(start + "".join(pieces)))
