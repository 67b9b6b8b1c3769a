import pytest

from sidecar.control.profile import Profile
from sidecar.control.timing import Timing, Usage, attribute
from sidecar.lanes.cores import usable_cores

INTERVAL = 0.001


def timing(wall, cpu, **counters):
    return attribute(wall, Usage(wall, cpu, **counters), INTERVAL)


def test_a_sleep_is_blocking_even_while_another_thread_computes():
    assert timing(0.1, 0.001, switches=2, process_cpu=0.1).surely_blocked == pytest.approx(0.0968)


def test_waiting_for_the_gil_is_not_blocking():
    assert timing(0.4, 0.05, switches=350, process_cpu=0.4).likely_blocked == 0


def test_waiting_for_a_core_is_not_blocking():
    assert timing(0.4, 0.1, run_queue=0.3, switches=1, process_cpu=0.1).likely_blocked == pytest.approx(0)


def test_a_paused_machine_is_not_blocking():
    assert timing(0.4, 0.001, process_cpu=0.001).likely_blocked == 0


def test_a_short_sleep_shows_while_the_process_is_idle():
    short = timing(0.0005, 0.0001, switches=1, process_cpu=0.0001)
    assert (short.surely_blocked, short.likely_blocked) == (0, pytest.approx(0.0004))


def test_work_before_the_call_is_not_charged_to_it():
    assert attribute(0.003, Usage(0.012, 0.009, run_queue=0.003), INTERVAL).own == 0


def test_a_profile_follows_its_work():
    profile, kinds = Profile(), []
    for sample, probes in [
        (Timing(0.05, 0.05), []),
        (Timing(0.05, 0.05), [True, False, True]),
        (Timing(0.05, 0.05), [False] * 3),
        (Timing(0.05, 0.05), [False] * 2),
        (Timing(0.06, 0.01, 0, 0.05, 0.05, 0.05), []),
        (Timing(1e-5, 1e-5), []),
    ]:
        for _ in range(100):
            profile.observe(sample)
        for probe in probes:
            profile.observe_probe(0, probe)
        kinds.append(profile.kind)
    assert kinds == ["python", "native", "native", "python", "general", "general"]


@pytest.mark.parametrize(
    ("membership", "files", "limited"),
    [
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, True),
        ("0::/", {"cpu.max": "100000 100000"}, True),
        (
            "3:cpu,cpuacct:/gone",
            {"cpu,cpuacct/cpu.cfs_quota_us": "90000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            True,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, False),
    ],
)
def test_cgroup_limits(tmp_path, monkeypatch, membership, files, limited):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16))
    for name, text in (files | {"self": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path, tmp_path / "self") == (1 if limited else 16)
