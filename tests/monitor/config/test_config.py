import pytest

from monitor import InputError, load_site
from monitor.config.destinations import influx_settings
from monitor.config.load import site_from_sources

SITE = """# Färder, 5 °C
site = "race"
[instruments.up]
source = "run.ad2cp"
height = 0.7  # m
[instruments.up.qc]
min_correlation = 60
"""


def load(tmp_path, content):
    (tmp_path / "site.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_site(tmp_path / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_site_file_as_windows_saves_it(tmp_path, encoding):
    up = load(tmp_path, SITE.replace("\n", "\r\n").replace("0.7", "0,7").encode(encoding)).instruments["up"]
    assert (up.source, up.height, up.qc.min_correlation) == (str(tmp_path / "run.ad2cp"), 0.7, 60)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("height", "hieght", r"'hieght' in \[instruments.up\]: did you mean 'height'"),
        ("0.7", '"high"', "instruments.up.height is wrong: expected a number, got text"),
        ("0.7", "nan", "instruments.up.height"),
        ("0.7", "1,200", "ambiguous"),
        ("60", "160", "min_correlation.*100"),
        ('"race"', '"a/b"', "site is wrong: use up to 64 letters"),
        ('"race"', "“race”", "curly quotes"),
        ("instruments.up", 'instruments."u#p"', "cannot name"),
        ("run.ad2cp", r"C:\data\run", "single quotes"),
        ("run.ad2cp", r"C:\temp\new", "single quotes"),
        ('source = "run.ad2cp"', "", "'source' is missing"),
        ("height = 0.7", 'clock = "hots"', "did you mean 'host'"),
        ("min_correlation = 60", '[mqtt]\nurl = "mqtt://h"\npassword = "hunter2"', "password_env"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said) as caught:
        load(tmp_path, SITE.replace(old, new))
    assert "hunter2" not in str(caught.value)


def test_secrets_come_from_a_file_or_the_environment(tmp_path, monkeypatch):
    (tmp_path / "token").write_bytes("abc\r\n".encode("utf-16"))
    monkeypatch.setenv("MY_PASSWORD", "xyz")
    site = load(
        tmp_path, SITE + '[influx]\nurl = "http://h"\ntoken_file = "token"\npassword_env = "MY_PASSWORD"'
    )
    settings = influx_settings(site.influx)
    assert (settings.token, settings.password) == ("abc", "xyz")


def test_sources_alone_get_safe_and_distinct_names():
    sources = ["a/run #1.vno", "b/run #1.vno", "tcp://127.0.0.1:9002", "serial:///dev/ttyUSB0?baud=9600"]
    assert list(site_from_sources(sources).instruments) == ["run-1", "run-1-2", "127.0.0.1-9002", "ttyUSB0"]
