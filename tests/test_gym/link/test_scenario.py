import dataclasses
import pickle

import pytest
from hypothesis import given

from aoi_gym import Channel, InputError, Scenario, as_scenario
from support import scenarios

TEXT = "# Liaison d'été\nbudget = 0.3\n[channel]\ncorrelation = 0.9\nsuccess = [0.95, 0.2]\n"


def test_the_default_is_the_papers():
    channel = Channel(transition=[[0.95, 0.05], [0.05, 0.95]], success=[0.95, 0.2])
    typed = Scenario(channel=channel, age_threshold=10, dispersion_threshold=6, budget=0.4)
    assert typed == Scenario() == as_scenario("paper") == pickle.loads(pickle.dumps(typed))
    assert hash(typed) == hash(Scenario())
    with pytest.raises(dataclasses.FrozenInstanceError):
        typed.budget = 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(
            ({"budget": bad}, r"budget must be a number in \(0, 1\]")
            for bad in (0, 1.1, "0.4", True)
        ),
        ({"budget": float("nan")}, "budget"),
        *(({"age_threshold": bad}, "age_threshold must be a positive integer") for bad in (0, 2.5)),
        ({"dispersion_threshold": True}, "dispersion_threshold"),
        ({"age_threshold": 10**12}, "limit of 1,000,000 states"),
        ({"csi_delay": 7}, "csi_delay must be an integer from 0 to 6"),
        ({"csi_delay": 6, "channel": Channel([[1 / 3] * 3] * 3, [1] * 3)}, "limit of 512"),
        ({"budgte": 0.3}, "did you mean 'budget'"),
        ({"success": [1, 0]}, r"move it under \[channel\]"),
        ({"channel": {"budget": 0.3}}, r"move it above \[channel\]"),
        ({"channel": {"correlation": 0.5, "sucess": [1, 0]}}, "did you mean 'success'"),
        ({"channel": {"success": [1, 0]}}, "add transition or correlation"),
        ({"channel": {"correlation": 1, "success": [1, 0]}}, "correlation must be"),
        ({"channel": {"correlation": 0, "transition": [[1]]}}, "keep one"),
        ({"channel": 3}, "channel must be"),
        ("papers", "did you mean 'paper'"),
        ("nowhere.toml", "cannot read nowhere.toml"),
        (3, "scenario must be"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        as_scenario(settings)


@given(scenarios())
def test_saving_and_loading_changes_nothing(tmp_path_factory, scenario):
    path = tmp_path_factory.mktemp("scenario") / "link.toml"
    scenario.save(path)
    assert Scenario.load(path) == as_scenario(str(path)) == scenario
    assert as_scenario(scenario.to_dict()) == scenario


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_files_are_read_however_they_were_saved(tmp_path, encoding, line_end):
    path = tmp_path / "link.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert Scenario.load(path) == Scenario(budget=0.3)


def test_pasted_no_break_spaces_are_spaces(tmp_path):
    path = tmp_path / "link.toml"
    path.write_text("budget =\N{NO-BREAK SPACE}0.3", "utf-8")
    assert Scenario.load(path) == Scenario(budget=0.3)


@pytest.mark.parametrize(("text", "message"), [("\nbudget = 0,3\n", "line 2"), ("\n", "is empty")])
def test_a_broken_file_is_named(tmp_path, text, message):
    path = tmp_path / "link.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        Scenario.load(path)


def test_saving_never_overwrites_unasked(tmp_path):
    path = tmp_path / "link.toml"
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        Scenario().save(path)
    assert path.read_text() == "mine"
    Scenario().save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
