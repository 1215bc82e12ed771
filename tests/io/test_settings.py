import json

import pytest

from napari_multifocus import FusionError, fuse, read_settings, write_settings

SETTINGS = {"method": "pixel-clarity", "reference_channel": "Grün", "planes": "1:4", "radius": 3}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "settings.json"
    write_settings(SETTINGS | {"planes": slice(1, 4)}, path)
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert read_settings(path) == SETTINGS


def test_a_results_settings_and_a_bare_object(tmp_path, stack):
    settings = fuse(stack, "max").settings
    write_settings(settings, tmp_path / "a.json")
    (tmp_path / "b.json").write_text(json.dumps(settings))
    assert read_settings(tmp_path / "a.json") == read_settings(tmp_path / "b.json") == settings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a settings file"),
        (b'{"method": "max",\n}', "line [12]"),
        (b"[1]", "no settings"),
        (b'{\n"reference_channel": "Gr\xfcn"}', "Line 2.*UTF-8"),
        (b'{"method": "best"}', "no method 'best'"),
        (b'{"method": "max", "radius": 2}', "no option 'radius'"),
        (b'{"method": "max", "method": "min"}', "method twice"),
        (b'{"match_brightness": "no"}', "True or False"),
        (b'{"planes": "2-10"}', "2:10"),
        (b'{"format": 2, "settings": {}}', "format 2.*upgrade"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, content, message):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(FusionError, match=rf"(?=.*bad\.json)(?=.*{message})"):
        read_settings(tmp_path / "bad.json")


def test_an_image_is_neither_read_as_settings_nor_written_over(tiff, stack):
    path = tiff("a.tif", stack)
    with pytest.raises(FusionError, match="holds no settings"):
        read_settings(path)
    with pytest.raises(FusionError, match=r"\.json"):
        write_settings({}, path)
