import numpy as np
import pytest
from scenes import SHARED

from brt_planner import InputError
from brt_planner.calibration.forecast import fit_forecast, read_errors
from brt_planner.problem.tracks import ForecastSettings


def recording(path, accelerations):
    """Write a path of 4 s for each acceleration (paths x axes), sampled every 0.4 s."""
    lines = ["seconds,id," + ",".join("xyz"[: accelerations.shape[1]])]
    for seconds in 0.4 * np.arange(10):
        places = seconds + accelerations * seconds**2 / 2
        lines += [f"{seconds},p{at},{','.join(map(str, each))}" for at, each in enumerate(places)]
    path.write_text("\n".join(lines))
    return path


def test_rare_swerves_set_the_spread_though_they_hardly_move_the_variance(tmp_path):
    accelerations = np.random.default_rng(0).normal(0, 0.1, (1200, 3))
    calm = read_errors(recording(tmp_path / "calm.csv", accelerations))
    # The velocity of the last two samples is 0.2 s old.
    expected = 0.1 * (3.2**2 / 2 + 0.2 * 3.2)
    assert np.sqrt(fit_forecast(calm).variance(3.2)) == pytest.approx(expected, rel=0.15)
    accelerations[:12] *= 6
    wild = read_errors(recording(tmp_path / "wild.csv", accelerations))
    assert wild[-1].errors.std() < 1.25 * calm[-1].errors.std()
    assert wild[-1].rate(fit_forecast(calm), 0.001) > 0.002
    assert all(each.rate(fit_forecast(wild), 0.001) <= 0.001 for each in wild)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no row with the numbers"),
        ("0,1,2,3", "the first line must name"),
        ("id;y;x\n1;2;3", "0 columns are named seconds"),
        ("seconds,id,x,y\n0,1,2", "line 2: y must be a finite number, not an empty value"),
        ("seconds,id,x,y\n0,1,2,east", "line 2: y must be a finite number, not 'east'"),
        ("seconds,id,x,y\n0,1,2,3", "no id has three rows"),
        ("seconds,id,x,y\n0,1,2,3\n1,1,2,3\n2,1,2,3", "record more"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, text, words):
    (tmp_path / "paths.csv").write_text(text)
    with pytest.raises(InputError, match=rf"paths\.csv.*{words}"):
        read_errors(tmp_path / "paths.csv")


def test_the_defaults_are_the_fit_to_recorded_walkers():
    if not (path := SHARED / "people" / "zara01.csv").exists():
        pytest.skip("zara01 is other people's data, and is not here")
    assert fit_forecast(read_errors(path)) == ForecastSettings()
