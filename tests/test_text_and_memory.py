"""The helpers that every layer shares."""

import sys

import pytest
from support import launch

from fe2fft import InputError
from fe2fft._atomic import replacing
from fe2fft._memory import _left_in_cgroups, format_bytes, require
from fe2fft._text import file_name, nearest, plain, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_as_editors_save_it(encoding, newline, tmp_path):
    text = "[materials.béton]\nE = 1.0  # σ/ε\n"
    (tmp_path / "a").write_text(text, encoding, newline=newline)
    assert read_text(tmp_path / "a") == text


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "a").write_text("E = 1\n[béton]\n", "cp1252")
    with pytest.raises(InputError, match=r"line 2: byte 0xe9 .* Save the file as UTF-8"):
        read_text(tmp_path / "a")
    with pytest.raises(InputError, match="No such file"):
        read_text(tmp_path / "b")


def test_names_stay_plain():
    assert plain("béton armé") == "béton armé"
    assert plain("a\x1b[2J\n\u202e\udcff") == r"a\x1b[2J\n\u202e\udcff"


def test_file_names_stay_in_their_folder_and_apart(tmp_path):
    names = [
        "xmin",
        "../xmin",
        "/xmin",
        "a b",
        "a_b",
        "a/b",
        "",
        ".",
        "..",
        "-rf",
        "\0",
        "é" * 300,
        "é" * 301,
    ]
    for name in names:
        (tmp_path / file_name(name)).touch(exist_ok=False)
    assert len(list(tmp_path.glob("[!.-]*"))) == len(names)
    assert file_name("xmin") == "xmin"


def test_nearest():
    assert nearest("Yeild_Stress", ["hardening", "yield_stress"]) == "yield_stress"
    assert nearest("colour", ["hardening", "yield_stress"]) is None


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    with replacing(path, durable=True) as temporary:
        temporary.write_text("old")
    with pytest.raises(OSError, match="full"), replacing(path) as temporary:
        temporary.write_text("ne")
        raise OSError("full")
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_the_refusal_gives_both_figures():
    with pytest.raises(
        InputError, match=r"This needs about 2.5 PB of memory, but .*B are available. Shrink it."
    ):
        require(2.5e15, "This", "Shrink it.")
    assert [format_bytes(n) for n in (12, 999_999, 1_250_000_000)] == ["12 bytes", "1 MB", "1.25 GB"]


def test_an_address_space_limit_counts():
    code = (
        "import resource; from fe2fft._memory import available_bytes;"
        "resource.setrlimit(resource.RLIMIT_AS, (400_000_000,) * 2); print(available_bytes())"
    )
    assert 100e6 < int(launch(sys.executable, "-c", code).stdout) < 400e6


def test_the_limits_of_control_groups_count_also_those_of_parents(tmp_path):
    files = {
        "cgroup": "5:cpu:/other\n4:memory:/batch\n0::/job/step",
        "job/step/memory.max": "max",
        "job/step/memory.current": "300",
        "job/memory.max": "1000",
        "job/memory.current": "400",
        "job/memory.stat": "anon 250\ninactive_file 100\nactive_file 50",
        "memory/batch/memory.limit_in_bytes": "900",
        "memory/batch/memory.usage_in_bytes": "100",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(_left_in_cgroups(tmp_path / "cgroup", tmp_path)) == [800, 750]
