import pytest
from pydantic import SecretStr

from bmsd import yaml_file
from bmsd.errors import InputError
from bmsd.schema import FilePath, Fraction, Settings


class Inner(Settings):
    share: Fraction = 0.5
    count: int = 1
    enabled: bool = False
    password: SecretStr | None = None
    file: FilePath | None = None


class Outer(Settings):
    items: dict[str, Inner]


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "a.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return yaml_file.load(path, Outer).items

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_reads_files_as_editors_save_them(load, encoding, newline):
    text = "items:\n  küche:\n    share: 0.25\n".replace("\n", newline)
    assert load(text.encode(encoding))["küche"].share == 0.25


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("share", "1e-8", 1e-8),
        ("share", ".50", 0.5),
        ("count", "010", 10),
        ("count", "0x1DB", 475),
        ("enabled", "yes", True),
        ("enabled", "off", False),
        ("enabled", "True", True),
    ],
)
def test_values_mean_what_they_look_like(load, key, text, value):
    assert getattr(load(f"items: {{a: {{{key}: {text}}}}}")["a"], key) == value


@pytest.mark.parametrize("text", ["007", "1.10", "1234", "no", "12:30", "1e5", "1_000", "0x1F"])
def test_text_that_looks_like_a_number_stays_as_typed(load, text):
    assert load(f"items:\n  a:\n    password: {text}")["a"].password.get_secret_value() == text


def test_no_break_spaces_from_a_web_page_indent_like_spaces(load):
    assert load("items:\n\xa0\xa0a:\n\xa0 \xa0 share:\xa00.25")["a"].share == 0.25


def test_a_code_page_in_a_comment_and_a_tab_on_an_empty_line_do_no_harm(load):
    content = b"# 25 \xb0C\r\nitems:\r\n\t\r\n  a: # \xb1 2\r\n" + "    password: 'x #ü'\r\n".encode()
    assert load(content)["a"].password.get_secret_value() == "x #ü"


def test_names_stay_text(load):
    assert list(load("items: {no: {}, 010: {}, true: {}}")) == ["no", "010", "true"]


def test_a_path_is_relative_to_the_file(load, tmp_path):
    assert load("items: {a: {file: b.yaml}}")["a"].file == tmp_path / "b.yaml"


def test_anchors_merge(load):
    items = load("items:\n  a: &base {share: 0.1, count: 2}\n  b: {<<: *base, count: 3}")
    assert (items["b"].share, items["b"].count) == (0.1, 3)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "items:\n  a:\n    shar: 1",
            r":3: items.a.shar: unknown key 'shar'; did you mean 'share'\? Allowed",
        ),
        ("items:\n  a:\n    share: 80", ":3: items.a.share: must be less than or equal to 1, not 80"),
        ("items:\n  a:\n    share: true", ":3: items.a.share: must be a number"),
        ("items:\n  a:\n    share: nan", ":3: items.a.share: must be a finite number"),
        ("items:\n  a:\n    share: 0,5", ":3: .* with a decimal point"),
        ("items:\n  a: {}\n  a: {}", ":3: duplicate key 'a', first on line 2"),
        ("items:\n\ta: {}", ":2: YAML allows no tab"),
        ("items:\n  a: {share: 1\n", r":\d: is not valid YAML"),
        ("items: !!python/object:os.system {}", "tags"),
        ("items: !secret thing", "tags"),
        ("```yaml\nitems: {}\n```", ":1: this is a Markdown fence"),
        ("items:\n  a:\n    count: 12V", ":3: .* must be a whole number"),
        ("# nothing\n", "is empty"),
        ("{}", ":1: items: is required"),
        ("- 1", "must hold keys and values"),
        (b"items:\n  k\xfcche: {}", ":2: is not UTF-8"),
        ("items: {}".encode("utf-16-le"), "is not UTF-8"),
        ("items: \x07", "control characters"),
        pytest.param("items: " + "[" * 100_000, "nest(ed deeper|ing depth)", id="deep"),
        pytest.param("items: " + "[" * 21 + "]" * 21, "nested deeper than the limit of 20", id="nested"),
        pytest.param("#" * 1_000_001, "larger than the limit", id="large"),
        pytest.param(BOMB, "expands past", id="aliases"),
        ("items: &loop [*loop]", "expands past"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, content, message):
    with pytest.raises(InputError, match=rf"a\.yaml.*{message}"):
        load(content)


@pytest.mark.parametrize("line", ["password: [hunter2]", "password: *hunter2", "password: 'hunter2"])
def test_a_password_is_never_repeated(load, line):
    with pytest.raises(InputError) as error:
        load(f"items:\n  a:\n    {line}\n")
    assert "hunter2" not in str(error.value)


def test_a_file_that_this_user_may_not_read_asks_for_sudo(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")  # root, who may run the tests, is never refused

    monkeypatch.setattr(type(tmp_path), "open", refuse)
    with pytest.raises(InputError, match="Permission denied; use sudo"):
        yaml_file.load(tmp_path / "a.yaml", Outer)
