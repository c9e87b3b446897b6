import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_hdrsense import HdrSenseError
from napari_hdrsense.model.units import number_from_text, seconds_from_text, text_from_seconds


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("75 µs", 75e-6),
        ("75μs", 75e-6),
        ("75 US", 75e-6),
        ("75\u00a0ΜS", 75e-6),
        ("1/125", 0.008),
        ("1 / 125 s", 0.008),
        ("1e-3", 1e-3),
        ("1,5ms", 1.5e-3),
        ("0,125 s", 0.125),
        (" 150 ns ", 1.5e-7),
        ('2"', 2),
        ("2 min", 120),
        (".5", 0.5),
    ],
)
def test_times_as_people_type_them(text, seconds):
    assert seconds_from_text(text) == seconds


@pytest.mark.parametrize("text", ["", "fast", "1/0", "nan", "inf", "3 parsecs", "1e999", "1..2", "1,000 ms"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(HdrSenseError):
        seconds_from_text(text)


def test_an_ambiguous_comma_is_named():
    with pytest.raises(HdrSenseError, match=r"1500 or 1\.500"):
        number_from_text("1,500")


@given(st.floats(1e-15, 1e9))
def test_written_times_read_back_exactly(seconds):
    assert seconds_from_text(text_from_seconds(seconds, digits=None)) == seconds


@given(st.text() | st.text("0123456789.,/e-+ mµs"))
def test_any_text_gives_a_number_or_a_refusal(text):
    for read in (seconds_from_text, number_from_text):
        try:
            assert abs(read(text)) < float("inf")
        except HdrSenseError as refusal:
            assert "Write" in str(refusal)
