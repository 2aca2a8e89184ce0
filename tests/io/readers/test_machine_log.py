"""Look-alikes of testing machines' logs, which all hold the same three readings."""

import pytest
from openpyxl import Workbook

from torchdmol import InputError
from torchdmol.io.readers.machine_log import read_log

MTS = "Data Acquisition\t\t\tTime:\t3.0\tSec\nAxial Displacement\tTime\tAxial Force\nmm\tSec\tkN\n"
LOGS = {
    "bluehill": 'Results : Maximum Force,"2",kN\n\n,Time,Displacement,Force\n,(s),(mm),(kN)\n'
    ',"0.0000","0.0","0.0100"\n,"0.5000","0.1","1.2500"\n,"1.0000","0.2","2.0000"\n',
    "zwick": '"Probendicke";3;"mm"\n"Prüfzeit";"Standardweg";"Standardkraft"\n"s";"mm";"N"\n'
    "0;0;10\n0,5;0,1;1250\n1,0;0,2;2000,0\n",
    "mts": f"MTS793|MPT|ENU|1|2|.|/|:|1|0|0|A\n\n{MTS}0\t0\t0.01\n0.1\t0.5\t1.25\n\n{MTS}0.2\t1\t2\n",
    "shimadzu": '"1 _ 1",,\n"Time","Force","Stroke"\n"sec","N","mm"\n0,10,0\n0.5,1250,0.1\n1,2000,0.2\n',
    "title": "Force unit: kN\ntime_ms force\n0 0.01\n500 1.25\n500 1.25\n1000 2\n",
}


def check(log):
    assert log.times.tolist() == [0, 0.5, 1] and log.forces == pytest.approx([10, 1250, 2000])


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: f"Test 7\n\n{text.upper()}".replace("\n", "\n\n").encode("utf-8-sig"),
    ],
)
def test_each_machines_log(tmp_path, name, saved):
    (tmp_path / "log").write_bytes(saved(LOGS[name]))
    check(read_log(tmp_path / "log"))


def test_a_workbook_with_chosen_columns(tmp_path):
    book = Workbook()
    for row in [["t", "Kanal 1"], ["s", "kN"], [0, 0.01], [0.5, 1.25], [1, 2]]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    check(read_log(tmp_path / "log.xlsx", columns={"time": "t", "force": "Kanal 1"}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,F\n0,1\n1,2\n", "data.log_columns"),
        ("time,force [V]\n0,1\n1,2\n", "not a known unit of force"),
        ("time [d],force\n0,1\n1,2\n", "Give times in"),
        ("time,force\n0,1\n1,2\n0,1\n", "falls after 1 s"),
        ("time,force\n0,1\n", "two or more times"),
        ("time,force\n0,1\n1,high\n", "line 3 has 'high'"),
        ("time,force\n0,0,1,5\n0,5,2,5\n", "decimal mark"),
    ],
)
def test_a_doubtful_log_is_refused(tmp_path, text, words):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match=words):
        read_log(tmp_path / "log")
