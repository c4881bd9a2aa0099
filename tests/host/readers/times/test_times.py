import pandas as pd
import pytest

from fluxgauge.errors import InputError
from fluxgauge.readers.series import read_series
from fluxgauge.readers.text import blocks
from support.logger_files import (
    COEFFICIENTS,
    HEADINGS,
    ROWS,
    TIMES,
    assert_reads_true,
    csv_text,
    expected,
    joined,
    rows,
)

DAY, MINUTE = pd.Timedelta(days=1), pd.Timedelta(minutes=1)


def timed(names, form):
    def split(time):
        return time.strftime(form).split(";")

    return csv_text([*names.split(";"), *HEADINGS[1:]], form if callable(form) else split, ";")


def midnight_as_24(form):
    def cells(time):
        late = time == time.normalize()
        return (
            (time - DAY if late else time)
            .strftime(form.replace("%H", "24") if late else form)
            .split(";")
        )

    return cells


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S.%f"),
        ("time", "%Y/%m/%d %H:%M"),
        ("Date/Time", "%d/%m/%Y %H:%M"),
        ("Date/Time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%m/%d/%y %I:%M %p"),
        ("Zeit", "%d.%m.%Y %H:%M:%S"),
        ("time", "%d.%m.%Y %H.%M.%S"),
        ("time", "%y-%m-%d %H:%M"),
        ("time", "%d-%b-%y %H:%M"),
        ("time", "%b %d, %Y %H:%M"),
        ("time", "%A, %B %d, %Y %I:%M %p"),
        ("time", "%a %b %d %H:%M:%S %Y"),
        ("time", "%H:%M:%S %d/%m/%Y"),
        ("time", "%m/%d/%Y %H:%M:%S:000"),
        ("time", "%Y%m%dT%H%M%S"),
        ("time", "%Y-%m-%d_%H-%M-%S"),
        ("TIMESTAMP_END", "%Y%m%d%H%M"),
        ("time", "%Y%m%d%H%M%S"),
        ("Date;Time", "%d/%m/%Y;%H:%M:%S"),
        ("Time;Date", "%I:%M %p;%Y-%m-%d"),
        ("Date;Time", "%Y-%m-%d 00:00:00;%H:%M"),
        ("Date;Time", "%Y%m%d;%H%M"),
        ("Date;Time", "%Y%m%d;%H%M%S"),
        ("Date;Hour;Minute", "%Y-%m-%d;%H;%M"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
        ("yy;mm;dd;hh;min", "%y;%m;%d;%H;%M"),
        ("YYYY;MM;DD;HH;MM", "%Y;%m;%d;%H;%M"),
        ("Year;DOY;Time", "%Y;%j;%H:%M"),
        ("Year;DOY;CST", midnight_as_24("%Y;%j;%H%M")),
        ("time", midnight_as_24("%Y-%m-%d %H:%M:%S")),
        ("Date;Time", midnight_as_24("%m/%d/%Y;%H:%M")),
        ("time", lambda t: [f"{t:%d/%m/%Y %H:%M}".removesuffix(" 00:00")]),
        ("time", lambda t: [f"{(t - pd.Timestamp('1899-12-30')) / DAY:.8f}"]),
        ("start time;end time", lambda t: [t - 10 * MINUTE, t]),
        ("Calibration date;Logged", lambda t: ["2023-01-15", t]),
    ],
)
def test_times_are_read_as_laboratories_write_them(save, names, form):
    assert_reads_true(save(timed(names, form)))


@pytest.mark.parametrize(
    ("name", "form", "options"),
    [
        ("time", "%Y-%m-%dT%H:%M:%SZ", {}),
        ("time", lambda t: [f"{t + 330 * MINUTE}+05:30"], {"utc_offset": 2}),
        ("time", lambda t: [f"{t + 120 * MINUTE} CEST"], {}),
        ("Time (UTC)", "%Y-%m-%d %H:%M", {"utc_offset": 2}),
        ("Date Time, GMT-05:00", lambda t: [t - 300 * MINUTE], {}),
        ("time", lambda t: [t - 360 * MINUTE], {"utc_offset": -6}),
        ("epoch", lambda t: [t.timestamp()], {}),
        ("time", lambda t: [int(t.timestamp()) * 1000], {}),
        ("LabVIEW time", lambda t: [(t - pd.Timestamp("1904-01-01")).total_seconds()], {}),
    ],
)
def test_times_with_a_zone_become_utc(save, name, form, options):
    assert_reads_true(save(timed(name, form)), expected().tz_localize("UTC"), **options)


def one_day(name="time", form="%d/%m/%Y %H:%M"):
    return joined([[name, *HEADINGS[1:]], *rows(form)[:10]])


def test_a_date_that_reads_both_ways_is_a_question(save, cli):
    path = save(one_day())
    assert "line 2" in (error := cli("inspect", path, ok=False).err)
    assert "--dayfirst or --monthfirst" in error
    for option, start in (("--dayfirst", "2024-06-03"), ("--monthfirst", "2024-03-06")):
        assert cli("inspect", path, option, "--json").json["start"].startswith(start)


@pytest.mark.parametrize(
    "content", [one_day("Date (DD/MM/YYYY)"), one_day(form="%d.%m.%Y %H:%M")], ids=["name", "dots"]
)
def test_a_heading_or_dots_settle_the_order(save, content):
    assert_reads_true(save(content), expected()[:10])


def test_one_day_follows_the_other_downloads(save):
    whole = csv_text(time_format="%d/%m/%Y %H:%M")
    assert_reads_true([save(one_day(), "a.csv"), save(whole, "b.csv")])


def test_an_order_that_the_dates_contradict_is_refused(save, cli):
    path = save(one_day().replace("03/06", "13/06"))
    assert "Give --dayfirst" in cli("inspect", path, "--monthfirst", ok=False).err


def test_a_change_of_date_format_far_into_a_file_loses_no_row(save, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 300)
    content = joined([HEADINGS, *rows()[:10], *rows("%d/%m/%Y %H:%M")[10:]])
    assert_reads_true(save(content))


def test_a_row_with_no_readable_time_is_counted(save):
    series = assert_reads_true(
        save(csv_text().replace("22:30:00", "22:71:00")), expected().drop(TIMES[2])
    )
    assert series.dropped == {"no readable time": 1}
    assert "line 4" in series.notes[0]


def test_repeated_and_backward_times_each_keep_their_row(save, cli, tmp_path):
    data = rows() + rows()[-1:] + rows()[:2]
    result = cli("correct", save(joined([HEADINGS, *data])), *COEFFICIENTS, "-o", tmp_path / "o")
    assert list(pd.read_csv(tmp_path / "o")["time"]) == [row[0] for row in data]
    assert "repeats in 1 row, at line 26" in result.err
    assert "steps back in 1 row, at line 27" in result.err


@pytest.mark.parametrize(
    ("name", "form", "first"),
    [
        ("Time [s]", lambda t: [(t - TIMES[0]).total_seconds() + 40_000], "11:06:40"),
        ("elapsed_min", lambda t: [(t - TIMES[0]) / MINUTE], "00:00"),
        ("Time", "%H:%M:%S", "22:10"),
    ],
)
def test_times_without_dates_count_from_1970_and_say_so(save, cli, name, form, first):
    path = save(timed(name, form))
    index = pd.date_range(f"1970-01-01 {first}", periods=ROWS, freq="10min")
    assert "1970" in assert_reads_true(path, expected().set_axis(index)).notes[0]
    assert cli("inspect", path, "--json").json["start"] is None


def test_seconds_of_the_day_are_not_taken_for_spreadsheet_days(save):
    path = save(timed("Time", lambda t: [(t - TIMES[0]).total_seconds() + 40_000.5]))
    with pytest.raises(InputError, match="--column time=NAME:s"):
        read_series(path)
    index = pd.date_range("1970-01-01 11:06:40.5", periods=ROWS, freq="10min")
    assert_reads_true(path, expected().set_axis(index), columns={"time": "Time:s"})
