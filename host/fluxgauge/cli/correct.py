"""`fluxgauge correct`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import InputError
from ..files import refuse_to_overwrite
from ..readers.options import ReadOptions
from . import output
from .options import NO_READ_OPTIONS, Files, Json, reads_files


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f'--coefficients "{text}" must be four numbers, such as 1.07,8.6,3.1,5.67e-8.'
        ) from None


@reads_files
def correct(
    files: Files,
    out: Annotated[Path, Option("-o", "--output", metavar="OUT.csv", help="The file to write.")],
    calibration: Annotated[
        Path | None, Option(metavar="CAL.json", help="A calibration from `fit`.")
    ] = None,
    coefficients: Annotated[
        str | None, Option(metavar="C0,C1,C2,C3", help="Eq. 9's coefficients, in its place.")
    ] = None,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Apply a calibration to logger files.

    It writes the flux of each row, with its uncertainty, its flags and the checks that it failed.

    Example: fluxgauge correct later.dat --calibration cal.json -o flux.csv
    """
    from ..calibration import apply
    from ..calibration.health import checks
    from ..readers.calibration_file import read_calibration
    from ..readers.loading import expand
    from ..readers.series import read_signal
    from ..report.series_csv import flag_counts, write_csv

    if out.suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise InputError(f"{out}: the result is written as CSV. End its name with .csv.")
    if (calibration is None) == (coefficients is None):
        raise InputError("Give one of --calibration CAL.json and --coefficients C0,C1,C2,C3.")
    refuse_to_overwrite(out, [*expand(files), *([calibration] if calibration else [])])
    model = read_calibration(calibration) if calibration else _numbers(coefficients or "")
    if isinstance(model, list):
        output.warn(["Bare coefficients carry no uncertainty, so flux_u is left empty."])
    else:
        reading = replace(reading, sensitivity=reading.sensitivity or model.sensitivity)
        if model.verdict == "unfit":
            output.warn([f"{calibration}: its verdict is unfit. Do not rely on this flux."])
    series = read_signal(files, reading)
    output.warn(series.notes)
    if "t_sky" not in series.table and not isinstance(model, list):
        output.warn([f"{series.absent['sky']} Without it, the flux is less accurate."])
    corrected = apply.correct(series, model)
    write_csv(out, [corrected])
    flagged = flag_counts(corrected["flags"])
    failed = flag_counts(corrected["checks"], checks.names)
    output.warn(
        f"In {count} rows of this gauge, {checks.MEANINGS[name]} ({name})."
        for name, count in failed.items()
    )
    if as_json:
        counts = {"rows": len(corrected), "flags": flagged, "checks": failed}
        output.emit({"output": out, **counts, "dropped": series.dropped})
        return
    output.say(f"Wrote {len(corrected)} rows to {out}.")
    for name, count in flagged.items():
        output.say(f"Flagged {name}: {count}")
