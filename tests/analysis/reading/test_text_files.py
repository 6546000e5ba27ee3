import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest

from analysis.reading import limits
from analysis.reading.captured_warnings import captured_warnings
from analysis.reading.tables import read_table
from evoind_errors import InputError

CLEAN = "cidade,preço,q\nSão Paulo,1234.56,10\nMaceió,-0.07,2000\nBelém,,35\n"
BRAZIL = "cidade;preço;q\nSão Paulo;1.234,56;10\nMaceió;-0,07;2.000\nBelém;;35\n"
EXPECTED = pd.DataFrame(
    {"cidade": ["São Paulo", "Maceió", "Belém"], "preço": [1234.56, -0.07, np.nan], "q": [10, 2000, 35]}
)
SAME = {
    "clean": CLEAN,
    "brazil": BRAZIL,
    "windows": BRAZIL.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": BRAZIL.replace(";", "\t").encode("utf-16"),
    "bare utf-16": CLEAN.encode("utf-16-be"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "declared": "sep=;\n" + BRAZIL,
    "titles": "Preços, por cidade, 2020\nAno:;2020\n\n" + BRAZIL + "\nFonte: IBGE, 2020\nDados sujeitos a revisão\n",
    "padded titles": "Tabela 1;;\n;;\n" + BRAZIL + ";;\nFonte: IBGE;;\n",
    "comments": "# made by a script, on Monday, at noon\n" + CLEAN.replace("Belém", "# checked\nBelém"),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "empty columns": "".join(f";{line};;\n" for line in BRAZIL.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n").replace("q,", "q"),
    "repeated header": CLEAN.replace("Belém", "cidade,preço,q\nBelém"),
    "money": BRAZIL.replace("1.234,56", "R$ 1.234,56").replace("-0,07", "−R$\xa00,07"),
    "spaced thousands": BRAZIL.replace(".", "\u202f"),
    "trailing minus": BRAZIL.replace("-0,07", "0,07-"),
    "no-break space": CLEAN.replace(" ", "\xa0"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces and quotes": CLEAN.replace(",1234.56", ', "1,234.56"'),
    "row numbers": "".join(f'"{at or ""}",{line}\n' for at, line in enumerate(CLEAN.splitlines())),
    "no last line end": CLEAN.rstrip(),
    **{mark: BRAZIL.replace(";;", f";{mark};") for mark in ("NA", "N/A", "NaN", "#N/D", ".", "-", "...", ".a")},
}


@pytest.mark.parametrize("name", SAME)
def test_each_way_of_saving_gives_the_clean_result(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]).reset_index(drop=True), EXPECTED, check_exact=True)


def test_the_index_is_the_line_in_the_file(read, said):
    frame = read('Title\n\nname,x\n"two\nlines",1\n\nb,2\nSource: mine\n')
    assert (frame.index.name, list(frame.index)) == ("line", [4, 7])
    for words in ("line 1 is skipped", "line 6 is empty", "line 8 is taken for a note", "span lines"):
        assert any(words in message for message in said)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\nx;1.234\n", r"1\.234 on line 2 \(b\).*--decimal ,"),
        ('a,b\nx,"1,234"\n', "--decimal"),
        ('a,b\n1.234,"1,2"\n', "may have a decimal point"),
        ("a;b\n1.5;2,5\n", "mixes decimal points and commas"),
        ("a;b\n1.5;1\n2,5;2\n", r"1\.5 on line 2.*2,5 on line 3"),
        ("p,q\nR$,kg\n1,2\n3,4\n", "`--header 1` or `--header 2`"),
        ("UF;p;q\n;2019;2020\nSP;1;2\n", "`--header 1` or `--header 2`"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3 are both called a"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3 has 2 cell"),
        ("a,b,c\n1,2,3\n6,7,8\n4,5,6,7\n", "line 4 has 4 cell"),
        ("a,b,c\nA,A,1\nB,B,2\nC,C\n", "line 4 has 2 cell"),
        ("a,b\n1,5,2\n2,5,3\n", "--header"),
        ('a,b\n1,"x\n2,y\n3,z\n', "line 2: a quote"),
        ('a,b\n1,x\n2,"y', "line 3: a quote"),
        ("f,q\nA,1\nB,2\nTotal,3\n", "line 4 holds the totals"),
        ("f,q\nTotal geral,3\nA,1\nB,2\n", "line 2 holds the totals"),
        ("f,q\nA,1\nB,2\nC,4\n,7\n", "line 5 holds the totals"),
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b\nSão,1\n".encode() + "São,2\n".encode("cp1252"), "line 3.*--encoding"),
        (b"\x80\x04\x95\x00\x00", "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        ("<html><table>", "HTML"),
    ],
)
def test_an_ambiguous_or_damaged_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(content)


def test_options_settle_what_the_file_leaves_open(read):
    assert read("a;b\nx;1.234\n", decimal=",").b.item() == 1234
    assert read("a;b\nx;1.234\n", decimal=".").b.item() == 1.234
    assert read("a;b\n1.5;2,5\n", decimal=",").iloc[0].tolist() == ["1.5", 2.5]
    assert list(read("p,q\nR$,kg\n1,2\n", header=2)) == ["R$", "kg"]
    assert list(read("preço\n1\n".encode("cp850"), encoding="cp850")) == ["preço"]
    assert read(' a   b\n"x y"\t 2\n', separator="space").iloc[0].tolist() == ["x y", 2]


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"separator": "ab"},
        {"encoding": "hex"},
        {"header": 0},
        {"header": 10**12},
        {"sheet": "a"},
        {"run": 0},
    ],
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        read(CLEAN, **options)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0,7%", "12 %"], [0.007, 0.12]),
        (["1e3", "+2", "-Inf"], [1000, 2, -np.inf]),
        (["007", "7"], ["007", "7"]),
        (["12345678901234567", "12345678901234568"], ["12345678901234567", "12345678901234568"]),
        (["NA", "EU"], ["NA", "EU"]),
        (["1", "2", "x"], ["1", "2", "x"]),
        (["R$ 1", "US$ 2"], ["R$ 1", "US$ 2"]),
        (["(0.5)", "0x10"], ["(0.5)", "0x10"]),
        (["VERDADEIRO", "falso", "True"], [True, False, True]),
        (["01/02/2024", "31/01/2024"], [pd.Timestamp("2024-02-01"), pd.Timestamp("2024-01-31")]),
        (["2024-02-01", "2024-02-01 9:30"], [pd.Timestamp("2024-02-01"), pd.Timestamp("2024-02-01 09:30")]),
        (["01/02/2024", "01/03/2024"], ["01/02/2024", "01/03/2024"]),
        (["13/01/2024", "01/13/2024"], ["13/01/2024", "01/13/2024"]),
    ],
)
def test_a_column_takes_the_type_of_all_its_cells(read, cells, expected):
    assert read("k;x\n" + "".join(f"a;{cell}\n" for cell in cells)).x.tolist() == expected


def test_gaps_stay_gaps(read):
    frame = read("k,flag,day,name,none\n1,TRUE,2024-01-31,a,\n2,NA,,,\n")
    assert frame.iloc[1, 1:].isna().all() and frame.iloc[0, :4].notna().all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("f,q\nShell,1\nBP,2\nTotal,7\n", "named like a total"),
        ("f,p,q\nA,1,1\nB,2,2\nC,3,4\nBrasil,6,7\n", "sum of the other rows"),
        ("f,q\nA,1\nB,-\nC,2\n", "dash for zero"),
        ("f,q\nNA,1\nB,3\nC,2\n", "kept as text"),
        ("f,q\nA,1\nB,2x\nC,2\n", "'2x' on line 3"),
        ("code;q\n1.1;2.500\n1.2;3.100\n", "2.500 on line 2 (q) is read with a decimal point"),
        ("f,q\nA,1%\nB,2\nC,2\n", "with and without %"),
        ("f;q\n3,30002E+13;1\n6,07469E+13;2\n1;4\n", "cut short"),
    ],
)
def test_a_doubt_that_loses_no_row_is_a_warning(read, said, content, message):
    assert len(read(content)) == content.count("\n") - 1
    assert any(line.startswith("WARNING") and message in line for line in said)


def test_small_and_narrow_tables(read):
    assert read("p\n1,5\n2,25\n3\n").p.tolist() == [1.5, 2.25, 3]
    assert read("p,owner,share\nA,A,\nB,A,0.3\nC,,\n").p.tolist() == ["A", "B", "C"]
    assert read("a  b\n1  2.5\n10 3\n").b.tolist() == [2.5, 3]
    assert read("preço médio\n1 234\n2 500\n").iloc[:, 0].tolist() == [1234, 2500]
    assert read("name\nA, B\nC\n").name.tolist() == ["A, B", "C"]
    assert read("name,owner\nA,B\nC,D\n").shape == (2, 2)
    assert list(read("firm,2019,2020\nA,1,2\n")) == ["firm", "2019", "2020"]
    assert read('"","Estimate"\n"(Intercept)",1.5\n"p",-2\n').column_1.tolist() == ["(Intercept)", "p"]
    assert read(",x\n2019,1\n2020,2\n").column_1.tolist() == [2019, 2020]


@pytest.mark.parametrize(("limit", "value"), [("MOST_BYTES", 500), ("MOST_ROWS", 99), ("MOST_COLUMNS", 1)])
def test_limits_hold_after_decompression(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="limit"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 1000))


def test_a_source_that_is_no_table(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, 3):
        with pytest.raises(InputError):
            read_table(source)


def test_warnings_are_held_for_a_result_unless_an_error_comes(read, said):
    with captured_warnings() as held:
        read("a,b\n1,2\n3,-\n")
    assert len(held) == 1 and "a dash for zero" in held[0] and not said
    with pytest.raises(KeyError), captured_warnings():
        read("a,b\n1,2\n3,-\n")["c"]
    read("a,b\n1,2\n3,-\n")
    assert said == [f"WARNING: {held[0]}"] * 2


def test_a_name_in_two_spellings_is_pointed_out(read, said):
    read("firm,p\nParaná,1\nCeará,2\nParaná,3\n")
    assert not said
    assert read("firm,p\nParaná,1\nCeará,2\nPARANA,3\n").firm.nunique() == 3
    assert "'Paraná' and 'PARANA'" in said[0]


SHOPS = [f"L{place},{place + 1},{100 - place}" for place in range(8)]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["Brasil,4.5,772", *SHOPS], "line 2 is the sum"),
        ([*SHOPS[:4], "SP Total,10,394", *SHOPS[4:]], "line 6 is named like a total"),
        ([*SHOPS[:3], "Mercado,2,297"], "line 5 is the sum"),
    ],
)
def test_totals_under_other_names_get_a_warning(read, said, rows, words):
    read("\n".join(["shop,p,q", *SHOPS]))
    assert not said
    read("\n".join(["shop,p,q", *rows]))
    assert words in said[0]


@pytest.mark.parametrize("shares", [(0.5, 0.2, 0.2, 0.1), (10, 20, 20, 50)])
def test_half_of_a_market_is_no_total(read, said, shares):
    rows = [f"{name},{share},{price}" for name, share, price in zip("ABCD", shares, (2, 1, 3, 2), strict=True)]
    assert len(read("\n".join(["product,share,price", *rows]))) == 4 and not said


def test_a_nameless_row_of_a_sum_and_a_mean_is_refused(read):
    with pytest.raises(InputError, match="line 10 holds the totals"):
        read("\n".join(["shop,p,q", *SHOPS, ",4.5,772"]))


def test_a_point_in_reais_is_in_doubt_even_between_commas(read):
    text = "shop,p\nA,R$ 1.315\nB,R$ 982\n"
    with pytest.raises(InputError, match="decimal or a number of thousands"):
        read(text)
    assert list(read(text, decimal=",").p) == [1315, 982] and list(read(text.replace("R$", "$")).p) == [1.315, 982]
