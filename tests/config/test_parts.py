"""A lab's part is found, validated and stored as ours are, and a stored file never runs code."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest

from bci_online import InputError, calibrate, load_config, load_model, replay
from bci_online.config.keys import REFERENCE, keys_of, reference
from bci_online.config.load import as_table, overlay
from bci_online.config.schema import SECTIONS
from bci_online.storage.session_folder import SessionFolder
from drivers.parts import registry

PART = """
from pathlib import Path
from pydantic import Field
from drivers.amplifier import Amplifier
from drivers.settings import Settings as Keys

Path(__file__).with_suffix(".ran").touch()

class Headband(Amplifier):
    name = "headband"

    class Settings(Keys):
        gain: int = Field(24, ge=1, le=24, description="The amplifier's gain.")
        rate: float = 250
        port: str = "COM3"
"""


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "headband.py").write_text(PART)
    path = tmp_path / "lab.toml"
    path.write_text('extends = "motor-imagery"\nparts = ["headband.py"]\nsource.kind = "HeadBand"')
    return path


def forget(lab):
    """Become a later process, to which nobody has named the file."""
    os.environ["BCI_ONLINE_PART_FILES"] = ""
    for name in [name for name in sys.modules if name.startswith("bci_online_part_")]:
        del sys.modules[name]
    lab.with_name("headband.ran").unlink()


def test_a_part_gets_its_own_defaults_and_types_also_for_shared_keys(lab):
    source = load_config(lab).source
    assert (source.kind, source.gain) == ("headband", 24)
    assert dict(source.part_settings) == {"gain": 24, "rate": 250, "port": "COM3"}
    stored = as_table(load_config(lab, ["source.port=COM7", "source.rate=500"]))
    assert dict(overlay(stored, None, ()).source.part_settings) == {
        "gain": 24,
        "rate": 500,
        "port": "COM7",
    }


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("source.gain=99", r"source\.gain: should be less than or equal to 24, not 99"),
        ("source.gian=2", r"source\.gian: unknown key; the nearest valid one is gain"),
        ("source.kind=headbnad", r"source\.kind: There is no source named 'headbnad'.*headband"),
    ],
)
def test_a_parts_keys_get_the_errors_that_ours_get(lab, override, message):
    with pytest.raises(InputError, match=message):
        load_config(lab, [override])


def test_choosing_another_part_leaves_the_formers_keys_and_defaults_behind(lab):
    stored = as_table(load_config(lab, ["source.connect_timeout_s=3"]))
    source = overlay(stored, None, ["source.host=amplifier-pc", "source.kind=actiview"]).source
    assert (source.rate, source.port, source.host) == (2048, 8888, "amplifier-pc")
    assert source.connect_timeout_s == 3
    assert not hasattr(source, "gain")
    back = overlay(as_table(load_config()), None, ["source.gain=2", "source.kind=headband"])
    assert dict(back.source.part_settings) == {"gain": 2, "rate": 250, "port": "COM3"}


def test_parts_lists_each_with_its_kind_and_origin(lab, cli):
    lines = [line.split(maxsplit=2) for line in cli("parts", "--config", lab)[1].splitlines()]
    assert ["source", "headband", str(lab.with_name("headband.py"))] in lines
    assert {kind for kind, _, origin in lines if origin == "built-in"} == set(registry.KINDS)


def test_init_shows_a_parts_keys(lab, cli, tmp_path):
    assert cli("init", tmp_path / "new.toml", "--config", lab, "--set", "source.gain=6")[0] == 0
    text = (tmp_path / "new.toml").read_text(encoding="utf-8")
    assert "## The amplifier's gain.\ngain = 6\n" in text
    assert '# port = "COM3"' in text
    assert load_config(tmp_path / "new.toml").source.gain == 6


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import nothing_such", "did not load .ModuleNotFoundError"),
        ("raise SystemExit", "did not load"),
        ("x = 1", "defines no part"),
        (PART.replace('"headband"', '"lsl"'), "taken twice"),
    ],
)
def test_a_bad_part_file_is_named(lab, source, message):
    lab.with_name("headband.py").write_text(source)
    with pytest.raises(InputError, match=message) as refusal:
        load_config(lab, ["source.kind=lsl"])
    assert "headband.py" in str(refusal.value)


def test_a_stored_part_is_named_but_never_loaded(lab, days, tmp_path):
    calibrate(days[0], lab, tmp_path / "theirs.bci")
    forget(lab)
    model = load_model(tmp_path / "theirs.bci")
    with pytest.raises(InputError, match="no source named 'headband'"):
        _ = model.config.source.part
    assert replay(days[1], tmp_path / "theirs.bci", tmp_path / "out")["scored"]
    assert not lab.with_name("headband.ran").exists()


@pytest.mark.parametrize("key", ["parts", "extends"])
def test_a_doctored_model_or_folder_runs_no_file(key, lab, days, trained, cli, tmp_path):
    value = [str(lab.with_name("headband.py"))] if key == "parts" else str(lab)
    with zipfile.ZipFile(trained) as old, zipfile.ZipFile(tmp_path / "bad.bci", "w") as new:
        document = json.loads(old.read("model.json"))
        document["config"][key] = value
        new.writestr("model.json", json.dumps(document))
        for name in set(old.namelist()) - {"model.json"}:
            new.writestr(name, old.read(name))
    with pytest.raises(InputError, match=key):
        load_model(tmp_path / "bad.bci")

    folder = shutil.copytree("tests/compatibility/v1/session", tmp_path / "session")
    config = folder / "config.toml"
    config.write_text(f"{key} = {json.dumps(value)}\n{config.read_text()}")
    with pytest.raises(InputError, match=key):
        SessionFolder(folder).config()
    with pytest.raises(InputError, match="never makes code load"):
        load_config(config)
    assert not lab.with_name("headband.ran").exists()


def test_values_match_in_any_letter_case():
    overrides = ["source.kind=LSL", "source.unit=UV", "signal.reference=Average"]
    config = load_config("Motor-Imagery", [*overrides, "decoder.kind=CSP-LDA"])
    assert (config.source.kind, config.source.unit) == ("lsl", "uV")
    assert (config.signal.reference, config.decoder.kind) == ("average", "csp-lda")


@pytest.mark.parametrize("namesake", ["stimulus.py", "drivers.py", "drivers/__init__.py"])
def test_a_labs_file_with_our_packages_name_is_named(namesake, tmp_path):
    (tmp_path / namesake).parent.mkdir(exist_ok=True)
    (tmp_path / namesake).write_text("raise SystemExit('it ran')")
    (tmp_path / "script.py").write_text("import bci_online")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    ran = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, env=environment
    )
    assert f"{tmp_path / namesake.partition('/')[0]} hides the package" in ran.stderr
    assert "Rename it" in ran.stderr


def test_the_key_reference_is_current_and_complete():
    assert REFERENCE.read_text("utf-8") == reference(), "run python -m bci_online.config.keys"
    models = [*SECTIONS.values()]
    models += [registry.find(each.kind, each.name).Settings for each in registry.entries()]
    assert not [key.name for model in models for key in keys_of(model) if not key.meaning]


def test_every_commented_key_of_init_can_be_switched_on(cli, tmp_path):
    cli("init", tmp_path / "new.toml")
    lines = (tmp_path / "new.toml").read_text(encoding="utf-8").splitlines()[1:]
    (tmp_path / "all.toml").write_text(
        "\n".join(line.removeprefix("# ") for line in lines), "utf-8"
    )
    assert "window" in tomllib.loads((tmp_path / "all.toml").read_text("utf-8"))["trial"]
    assert load_config(tmp_path / "all.toml").triggers.serial == "COM3"
