import json

import pytest

from acquire.live.inspection import clock_problem
from drivers.simulated.digitiser import Digitiser
from stream.settings import Position, Settings
from tests.live_run import STATIONS, field_records, refusing_address, write_survey

# Several processes share the cores with other tests.
pytestmark = pytest.mark.timeout(400)


def test_the_demo_reaches_pack_up_with_no_terminal_and_again_with_a_fault(tmp_path, spacwatch):
    for name in ("process", "stream", "acquire"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")

    def demo(*options):
        done = spacwatch("demo", "--speed", 100, *options, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert "PACK UP" in done.stdout
        return json.loads((tmp_path / "spacwatch-demo" / "result.json").read_text())

    sound = demo()
    assert (sound["verdict"]["state"], sound["alerts"], sound["past_alerts"]) == ("enough", [], [])
    faulty = demo("--fault", "reversed_polarity")
    alerts = faulty["alerts"] + [past["alert"] for past in faulty["past_alerts"]]
    assert ("reversed_polarity", "XX.S4") in [(a["kind"], a["station"]) for a in alerts]


def test_the_demo_replaces_no_real_recording(tmp_path, spacwatch):
    (tmp_path / "archive").mkdir()
    refused = spacwatch("demo", "--out", tmp_path)
    assert refused.returncode == 2
    assert "not a demo's" in refused.stderr
    assert (tmp_path / "archive").exists()


def test_check_reports_each_source_the_layout_and_the_disk(tmp_path, spacwatch):
    with Digitiser(field_records(1200), speed=10) as digitiser, refusing_address() as nowhere:
        survey = write_survey(tmp_path, {digitiser.address: STATIONS[:4], nowhere: STATIONS[4:]})
        checked = spacwatch("check", survey, "--timeout", 5)
    assert checked.returncode == 1
    layout, sound, unreachable = checked.stdout.split("\nSource ")
    assert "30.0 to 70.0 m" in layout
    assert "XX.S0..HHZ" in sound
    assert "100 Hz" in sound
    assert "PROBLEM" in unreachable.splitlines()[1]
    assert " hours" in unreachable
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("clocks", "in_step"),
    [({}, True), ({"A": "1", "B": "1"}, True), ({"A": "1", "B": "2"}, False), ({"A": "1"}, False)],
)
def test_stations_on_different_clocks_are_known_before_the_first_sample(clocks, in_step):
    positions = {"A": Position(0, 0), "B": Position(10, 0)}
    assert (clock_problem(Settings(positions=positions, host_clocks=clocks)) is None) == in_step
