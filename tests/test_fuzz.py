"""Our parsers take any input: they give a right result or an InputError, and nothing else.

`pytest tests/test_fuzz.py --hypothesis-profile=thorough` tries many more inputs.
"""

import json
import shutil
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from bci_online import InputError, load_config, load_model, replay
from bci_online.analysis.report import write_session_report
from bci_online.config.load import as_toml
from bci_online.config.schema import Config
from bci_online.storage import archive
from bci_online.storage.tables import from_cell, to_cell
from drivers.biosemi.actiview_frames import decode
from drivers.biosemi.actiview_layout import layout_problem
from tests.signals import Signal, decide

SECTIONS = {name: field.annotation for name, field in Config.model_fields.items()}
KEYS = [(name, key) for name, kind in SECTIONS.items() for key in getattr(kind, "model_fields", ())]

plain = st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats() | st.text(max_size=8)
values = st.recursive(
    plain | st.integers(0, 40),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


@st.composite
def damaged(draw, content):
    """The bytes with a few stretches replaced."""
    tokens = st.sampled_from([b"nan", b"-1", b"1e999", b"n/a", b"\t", b"\n", b"null", b"9" * 30])
    for _ in range(draw(st.integers(1, 3))):
        at, length = draw(st.integers(0, len(content))), draw(st.sampled_from([0, 1, 4, 10**6]))
        content = content[:at] + draw(st.binary(max_size=4) | tokens) + content[at + length :]
    return content


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.fixture(scope="module")
def day(days):
    return Signal.read(days[1]).until(256 * 22)


@given(st.binary(min_size=3, max_size=3000), st.integers(1, 40), st.booleans())
def test_any_bytes_decode_as_python_reads_them_and_get_a_verdict(content, width, has_status):
    n_frames = len(content) // 3 // width
    decoded = decode(bytearray(1) + content, n_frames, width).ravel()
    edges = pairwise(range(0, 3 * n_frames * width + 1, 3))
    assert decoded.tolist() == [
        int.from_bytes(content[a:b], "little", signed=True) for a, b in edges
    ]
    assert isinstance(layout_problem(decoded, width + has_status, has_status), str | None)


@given(st.text(min_size=1).filter(lambda text: text != "n/a"))
def test_any_text_survives_a_table_cell_and_is_no_formula(text):
    cell = to_cell(text)
    assert from_cell(cell) == text
    assert not (set(cell) & set("\t\r\n") or cell.startswith(("=", "+", "-", "@")))


def assert_refused_or_storable(scratch, *arguments):
    with suppress(InputError):
        config = load_config(*arguments)
        (scratch / "stored.toml").write_text(as_toml(config), encoding="utf-8")
        assert load_config(scratch / "stored.toml") == config


@given(st.data())
def test_a_damaged_config_file(scratch, draws):
    (scratch / "lab.toml").write_bytes(draws.draw(damaged(as_toml(load_config()).encode())))
    assert_refused_or_storable(scratch, scratch / "lab.toml")


@given(st.sampled_from(KEYS), values, st.text(max_size=12))
def test_any_value_for_any_config_key(scratch, key, value, text):
    (scratch / "lab.toml").write_bytes(tomli_w.dumps({key[0]: {key[1]: value}}).encode())
    assert_refused_or_storable(scratch, scratch / "lab.toml")
    assert_refused_or_storable(scratch, None, [f"{'.'.join(key)}={text}"])
    assert_refused_or_storable(scratch, None, [text])


def assert_refused_or_decoding(path, day):
    with suppress(InputError):
        decisions = decide(load_model(path), day.info, day.blocks())
        assert all(0 <= each.confidence <= 1 for each in decisions if each.decoded)


@given(st.data())
def test_a_damaged_model_file(scratch, trained, day, draws):
    (scratch / "model").write_bytes(draws.draw(damaged(trained.read_bytes())))
    assert_refused_or_decoding(scratch / "model", day)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.data())
def test_a_well_formed_model_file_with_wrong_contents(scratch, trained, day, draws):
    document, arrays = archive.unpack(trained)
    if draws.draw(st.booleans()):
        table = document
        while isinstance(table[key := draws.draw(st.sampled_from(sorted(table)))], dict):
            if not table[key]:
                break
            table = table[key]
        table[key] = draws.draw(values)
    else:
        name = draws.draw(st.sampled_from(sorted(arrays)))
        x = np.atleast_1d(arrays[name])
        wrong = [x[:-1], x[..., :-1], x[:0], x.T, x[None], x * np.nan, x * 0, -x, x * 1e300, x > 0]
        arrays[name] = wrong[draws.draw(st.integers(0, len(wrong) - 1))]
    (scratch / "model").write_bytes(archive.pack(document, arrays))
    assert_refused_or_decoding(scratch / "model", day)


@pytest.fixture(scope="module")
def session(scratch, trained, day):
    recording = day.write(scratch / "day.bdf")
    replay(recording, trained, scratch / "session", overrides=["adaptation.warmup_trials=2"])
    return scratch / "session"


@given(st.data())
def test_a_damaged_session_folder(scratch, session, draws):
    shutil.rmtree(copy := scratch / "copy", ignore_errors=True)
    shutil.copytree(session, copy)
    path = copy / draws.draw(st.sampled_from(sorted(each.name for each in session.iterdir())))
    if path.suffix == ".json" and draws.draw(st.booleans()):
        document = json.loads(path.read_text())
        document[draws.draw(st.sampled_from(sorted(document)))] = draws.draw(values | st.none())
        path.write_text(json.dumps(document))
    elif content := draws.draw(damaged(path.read_bytes())):
        path.write_bytes(content)
    else:
        path.unlink()
    with suppress(InputError):
        assert write_session_report(copy).read_text(encoding="utf-8").rstrip().endswith("</html>")
