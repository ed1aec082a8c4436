import pytest

from unilocpro.errors import UserError
from unilocpro.formats import text
from unilocpro.formats.settings.pipeline_file import pipeline_yaml, read_pipeline
from unilocpro.formats.settings.yaml_files import parse_value, read_yaml
from unilocpro.formats.text import read_text


@pytest.fixture
def yaml_of(tmp_path):
    def read(content):
        (tmp_path / "a.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_yaml(tmp_path / "a.yaml")

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_is_the_same_in_every_encoding(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(f"Straße – 1{line_end}b{line_end}".encode(encoding))
    assert read_text(tmp_path / "a") == "Straße – 1\nb\n"


def test_a_stray_byte_leaves_the_rest_of_utf8_alone(yaml_of):
    assert yaml_of("a: Straße\n# ".encode() + b"\x81\x9f") == {"a": "Straße"}


@pytest.mark.parametrize(
    ("content", "cause"), [(b"abc\0def", "not a text"), (b"PK\x03\x04", "workbook"), (b"a" * 99, "limit")]
)
def test_what_is_not_text_is_refused(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 50)
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(UserError, match=cause):
        read_text(tmp_path / "a")


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("10e9", 10e9),
        ("1.2E+5", 120e3),
        ("-.5", -0.5),
        ("010", 10),
        ("1_000", 1000),
        ("1:30", "1:30"),
        ("no", "no"),
        ("true", True),
        ("", None),
        ("2024-01-02", "2024-01-02"),
        ("'12'", "12"),
        ("[0,-9,57]", [0, -9, 57]),
        ("[8,8]", [8, 8]),
        ("[0,\xa0−9, 5e1]", [0, -9, 50.0]),
        ("ｍｕｎｉｃｈ", "munich"),
        ("{file: a–b.npy, n: –1}", {"file": "a–b.npy", "n": -1}),
        ("[model-based， b]", ["model-based", "b"]),
        ("a–b.npy", "a–b.npy"),
        ("–1.5e−3", -1.5e-3),
        ("［１２，\u3000–3］", [12, -3]),
        ("“a: b’s – c”", "a: b’s – c"),
        ("[‘a, b’, “c”]", ["a, b", "c"]),
        ("'Bob’s “best”'", "Bob’s “best”"),
        *(
            (text, text)
            for text in (
                "maps/Nord – Süd’s.json",
                "“A” or “B”",
                "–5 dB, “fast”, 1–2",
                "实验： 一",
                "9\u202fAM.npy",
            )
        ),
    ],
)
def test_values_mean_what_they_say(yaml_of, written, value):
    for parsed in (yaml_of(f"a:\t{written}\t# why")["a"], parse_value(written)):
        assert parsed == value
        assert type(parsed) is type(value)


def test_a_plain_decimal_comma_is_read_in_a_file_but_not_in_a_flag(yaml_of):
    assert yaml_of("a: 1,5\nb: 0,125") == {"a": 1.5, "b": 0.125}
    with pytest.raises(UserError, match=r"1\.5 .* \[1, 5\]"):
        parse_value("1,5")


def test_typographic_indents_bullets_and_colons_are_syntax(yaml_of):
    assert yaml_of("a：\n\xa0\xa0–\xa0b – c\xa0# why\n\xa0\xa0– −2\nd:\xa0x") == {
        "a": ["b – c", -2],
        "d": "x",
    }


@pytest.mark.parametrize(
    ("written", "methods"), [("uniloc", ("uniloc",)), ("uniloc,chart", ("uniloc", "chart"))]
)
def test_a_list_of_any_length_needs_no_brackets(written, methods):
    pipeline = read_pipeline("quickstart", {"methods": parse_value(written), "training.layers": 64})
    assert (pipeline.methods, pipeline.training.layers) == (methods, (64,))


def test_a_study_may_have_a_dot_in_its_name(tmp_path):
    path, study = tmp_path / "p.yaml", "{title: T, cases: [{method: uniloc}], set: {channel.snr_db: 3}}"
    path.write_text(f"extends: quickstart\nstudies:\n  grid-0.5m: {study}\n  v1.2: {study}")
    pipeline = read_pipeline(str(path), {"studies.grid-0.5m.title": "U", "studies.v1.2": None})
    assert {name: study and study.title for name, study in pipeline.studies.items()} == {
        "grid-0.5m": "U",
        "v1.2": None,
    }
    path.write_bytes(pipeline_yaml(pipeline))
    assert read_pipeline(str(path), {}) == pipeline
    with pytest.raises(UserError, match="letters, digits"):
        read_pipeline(str(path), {"studies.a/b": None})


def test_anchors_and_merges_work(yaml_of):
    assert yaml_of("a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}")["b"] == {"p": 1, "q": 3}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice"),
        ("a:\n\tb: 1", "line 2: indented with a tab"),
        ("a: 1\nb: c: d", "line 2"),
        ("a: 120,000", "line 1: '120,000' is ambiguous"),
        ("a: 1\nb: [1,5, 20]", "line 2: '1,5' may hold a decimal comma"),
        ("a: [1,5;2,5]", "decimal comma"),
        ("a: {b: 1,5}", "decimal comma"),
        ("a: !!python/name:print", "line 1"),
        ("a: &x [1, *x]", r"line 1: the alias \*x is inside"),
        ("a: &x {<<: *x}", r"the alias \*x is inside"),
        (
            "a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
            "aliases repeat",
        ),
        ("# nothing", "empty"),
        ("- 1", "key: value"),
        ("a: 1\n---\na: 2", "several documents"),
    ],
)
def test_bad_yaml_is_refused_with_its_cause(yaml_of, content, cause):
    with pytest.raises(UserError, match=f"a.yaml.*{cause}"):
        yaml_of(content)
