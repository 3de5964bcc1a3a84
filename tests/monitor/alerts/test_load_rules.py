"""Rules on fatigue, through a replay."""

from benchmarks.validation.report import record, two_tides
from tests.support.running import replay_site

SITE = """
instruments.one = { source = "flow.ad2cp", window = 60, hop = 30 }
rotor = { diameter = 10, hub_height = 15, thrust_coefficient = 0.8 }
loads.g = { source = "gauge.txt", rate = 10, window = 5 }
alerts = [
  { name = "measured", metric = "load.del_m4", above = 5 },
  { name = "estimated", metric = "stats.rotor.thrust_fatigue.del_m4", above = 0 },
  { name = "never", metric = "stats.rotor.thrust_del", above = 1e9 },
]
"""


def test_rules_fire_on_measured_and_estimated_fatigue(tmp_path):
    record(tmp_path / "flow.ad2cp", two_tides(period_s=600, length_scale_m=5), 150, noise_m_s=0.02)
    # Five cycles a second of range r are equivalent to 1.5 r at 1 Hz.
    (tmp_path / "gauge.txt").write_text("0\n1\n" * 50 + "0\n4\n" * 25 + "0\n1\n" * 50)
    (tmp_path / "site.toml").write_text(SITE)
    events = replay_site(tmp_path / "site.toml", ("alert",))["alert"]
    assert [(e["state"], e["time"][17:19]) for e in events if e["name"] == "measured"] == [
        ("firing", "15"),
        ("resolved", "20"),
    ]
    assert {e["name"] for e in events if e["state"] == "firing"} & {"estimated", "never"} == {"estimated"}
