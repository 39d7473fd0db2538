import codecs

import pytest

from ezsegway import InputError, load_scenario
from ezsegway.formats.documents import parse_document, read_document, read_text
from ezsegway.formats.fields import as_text
from ezsegway.formats.limits import MAX_DEPTH, MAX_FILE_BYTES
from ezsegway.formats.saving import scenario_to_json
from tests.support import ROOT

SQUARE = ROOT / "examples" / "networks" / "square.yaml"

SAVED_AS = {
    **{x: lambda text, x=x: text.encode(x) for x in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{x: lambda text, x=x: text.encode(x) for x in ("utf-16-le", "utf-16-be")},
    "big-endian mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "two marks": lambda text: ("\ufeff" + text).encode("utf-8-sig"),
    "windows": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
}


@pytest.mark.parametrize("how", SAVED_AS)
@pytest.mark.parametrize("name", ["x.json", "x.YML", "json.txt", "yaml"])
def test_a_file_is_read_however_it_was_saved(tmp_path, how, name):
    clean = load_scenario(SQUARE)
    text = scenario_to_json(clean) if "json" in name else SQUARE.read_text(encoding="utf-8")
    (tmp_path / name).write_bytes(SAVED_AS[how](text))
    assert load_scenario(tmp_path / name) == clean
    assert clean.flows[0].id == "vidéo"


def test_a_western_code_page_is_not_assumed_silently(tmp_path, caplog):
    (tmp_path / "x").write_bytes("to Genève".encode("cp1252"))
    assert read_text(tmp_path / "x") == "to Genève"
    assert 'read as Windows-1252, which gives "Genève"' in caplog.text


@pytest.mark.parametrize(
    ("text", "code_page"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "shift_jis")]
)
def test_another_code_page_must_be_named(tmp_path, text, code_page):
    (tmp_path / "x").write_bytes(f"a\n{text}".encode(code_page))
    with pytest.raises(InputError, match=r"line 2: byte 0x.. is not UTF-8.*code page"):
        read_text(tmp_path / "x")
    assert read_text(tmp_path / "x", code_page) == f"a\n{text}"


def test_yaml_leaves_names_as_they_were_typed():
    names = ["no", "on", "Yes", "010", "1e3", "1.10", "0x1F", "1_000", "12:30", "2024-01-02", "7"]
    data = parse_document(f"path: [{', '.join(names)}]\nkeys: {{no: 1, 1.10: 2, true: 3}}", ".yaml")
    assert [as_text(name) for name in data["path"]] == names
    assert list(data["keys"]) == ["no", "1.10", "true"]
    assert (data["path"][4], data["path"][-1]) == (1000, 7)


def test_a_json_number_is_named_by_its_text():
    assert [as_text(x) for x in parse_document("[1.10, 1.1, 1e3, 5]")] == [
        "1.10",
        "1.1",
        "1e3",
        "5",
    ]


def test_yaml_aliases_and_merges_work():
    data = parse_document("a: &fast {x: 1, y: 2}\nb: {y: 3, <<: *fast}\nc: *fast", ".yaml")
    assert (data["b"], data["c"]) == ({"x": 1, "y": 3}, {"x": 1, "y": 2})


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.json", b"", "the file is empty"),
        ("x.yaml", b"# nothing\n", "the file is empty"),
        ("x.json", b'{"id": "f", "id": "g"}', 'the key "id" is given twice in the object that'),
        ("x.yaml", b"a: 1\nb: 2\na: 3", 'line 3: the key "a" is given twice'),
        ("x.json", b'{"a": [1,\n]}', "not valid JSON: a stray comma"),
        ("x.json", b'{"a": 1 // one\n}', "line 1, column 9: not valid JSON: JSON has no comments"),
        ("x.json", "{“a”: 1}".encode(), "straight double quotes"),
        ("x.json", b'{"a": [1, 2', "the file ends too soon"),
        ("x.json", b"[" + b"9" * 5000 + b"]", "a number has thousands of digits"),
        ("x.json", b"[" * 100_000, "nested deeper than the limit of 64"),
        ("x.yaml", b"- " * 100_000, "nested deeper than the limit of 64"),
        ("x.yaml", BOMB.encode(), "aliases make the file more than 100 times larger"),
        ("x.yaml", b"a: &a [*a]", "the alias *a has no finished &a before it"),
        ("x.yaml", b"a: !!python/name:os.getcwd ''", "the tag !!python/name:os.getcwd is not"),
        ("x.yaml", b"a: 1\n---\na: 2", "several YAML documents"),
        ("x.yaml", b"? [a]\n: 1", "a key must be text"),
        ("x.yaml", b"a:\n\tb: 1", "line 2, column 1: not valid YAML: indent with spaces"),
        ("x.json", b"PK\x03\x04...", "not a text file: it is a zip archive or a workbook"),
        ("x.json", bytes(range(256)), "not a text file"),
        ("x.json", '"é" "'.encode() + b'\xe9"', "line 1: byte 0xE9 is not UTF-8"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_an_unreadable_file_names_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError) as raised:
        read_document(tmp_path / name)
    assert str(raised.value).startswith(f"{tmp_path / name}: ")
    assert message in str(raised.value)


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_the_limit_on_nesting_is_exact(suffix):
    assert parse_document("[" * MAX_DEPTH + "]" * MAX_DEPTH, suffix)
    with pytest.raises(InputError, match="nested deeper"):
        parse_document("[" * (MAX_DEPTH + 1) + "]" * (MAX_DEPTH + 1), suffix)


def test_a_directory_and_a_huge_file_are_refused_unread(tmp_path):
    with pytest.raises(InputError, match="is a directory"):
        read_text(tmp_path)
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 256 MiB"):
        read_text(tmp_path / "huge")
