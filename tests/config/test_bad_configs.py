"""Each file in bad/ ends with how its message must begin, on lines that start with "#> "."""

from pathlib import Path

import pytest

import rarecli

BAD = Path(__file__).parent / "bad"


@pytest.mark.parametrize("name", sorted(file.name for file in BAD.glob("*.yaml")))
def test_a_bad_config_is_refused_with_the_expected_message(name, monkeypatch):
    monkeypatch.chdir(BAD)
    lines = Path(name).read_text(encoding="utf-8").splitlines()
    expected = " ".join(line[3:] for line in lines if line.startswith("#> "))
    with pytest.raises(rarecli.InputError) as caught:
        rarecli.load(name)
    message = str(caught.value).replace(f"{BAD.resolve()}/", "")
    assert expected.startswith(name)
    assert message.startswith(expected)


def test_the_error_for_a_missing_file_suggests_a_similar_name():
    with pytest.raises(rarecli.InputError, match=r"no such file. Did you mean .*percent.yaml"):
        rarecli.load(BAD / "percnet.yaml")


def test_a_folder_is_refused_as_a_config(tmp_path):
    with pytest.raises(rarecli.InputError, match="this is a folder"):
        rarecli.load(tmp_path)
