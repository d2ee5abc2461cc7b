import numpy as np
import pytest

from echotetra.io.tables.cells import CellError, angles, as_cells, numbers, plain_numbers


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("-00 30 00", -0.5),
        ("−0:30", -0.5),
        ("52°24′36″N", 52.41),
        ("52d24m36s", 52.41),
        ("52d24m36sS", -52.41),
        ("S 33 15,6", -33.26),
        ("33.25 S", -33.25),
        ("10d30m36s.0", 10.51),
    ],
)
def test_angles(text, degrees):
    assert angles(as_cells([text]), "NS").values[0] == pytest.approx(degrees, abs=1e-12)


@pytest.mark.parametrize("text", ["12 61 00", "12.5 30", "-33 S", "16 E", "1 2 3 4", "12 -30"])
def test_what_is_no_latitude(text):
    with pytest.raises(CellError):
        angles(as_cells([text]), "NS")


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["777,179", "780,25"], [777.179, 780.25]),
        (["847,715", "1,234.5"], [847715, 1234.5]),
        (["1.234,5", "1 234,5"], [1234.5, 1234.5]),
        (["3,732,164", "−2.5"], [3732164, -2.5]),
        (["90 m", "1.234 m"], [90, 1.234]),
    ],
)
def test_numbers(texts, values):
    assert numbers(as_cells(texts), unit="m").tolist() == values


@pytest.mark.parametrize("texts", [["847,715"], ["2,5", "847.715"], ["90 km"], ["1,2,3"]])
def test_doubtful_numbers_are_refused(texts):
    with pytest.raises(CellError):
        numbers(as_cells(texts), unit="m")


def test_plain_numbers_are_exactly_pythons():
    rng, texts = (
        np.random.default_rng(0),
        ["-0", "5.", ".5", "-.5", "007", "1e3", "+2", " 3", "9" * 16],
    )
    for size in rng.integers(1, 20, 5000):
        digits, place = "".join(map(str, rng.integers(0, 10, size))), rng.integers(0, size + 1)
        texts.append(
            rng.choice(["", "-"]) + digits[:place] + rng.choice(["", "."]) + digits[place:]
        )
    found = plain_numbers(np.array(texts, dtype=bytes))
    assert found.tobytes() == np.array([float(text) for text in texts]).tobytes()


@pytest.mark.parametrize(
    "text", ["-", ".", "-.", "1.2.3", "1-2", "--1", "1 2", "1_0", "1,5", "1:2"]
)
def test_what_is_no_plain_number(text):
    assert plain_numbers(np.array(["1.5", text], dtype=bytes)) is None
