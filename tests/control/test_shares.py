from collections import Counter

from sidecar.control.profile import Profile
from sidecar.control.shares import Job, Shares


def add(shares, policy, count, kind="general"):
    profile = Profile()
    profile.kind = kind
    for _ in range(count):
        job = Job()
        job.share, job.profile = shares.share(policy), profile
        job.share.flows["general"].limit = 1000
        shares.add(job)
    return profile


def take_all(shares):
    return list(iter(shares.take, None))


def test_no_policy_takes_every_thread_and_rivals_even_out():
    shares = Shares(4, 100, 2)
    shares.share("late")
    add(shares, "early", 2000)
    running = take_all(shares)
    assert 80 < len(running) < 95
    add(shares, "late", 2000)
    for _ in range(500):
        shares.finish(running.pop(0))
        running += take_all(shares)
    held = Counter(job.share.name for job in running)
    assert abs(held["early"] - held["late"]) <= 8
    add(shares, "third", 1)
    assert shares.take().share.name == "third"


def test_a_lone_policy_may_take_every_thread():
    shares = Shares(4, 10, 2)
    add(shares, "only", 20)
    assert len(take_all(shares)) == 10


def test_blocking_jobs_pass_computing_ones_which_are_held_to_what_can_run():
    shares = Shares(4, 100, 3)
    for kind in ("python", "native", "general"):
        add(shares, "one", 10, kind)
    assert Counter(job.flow.kind for job in take_all(shares)) == {"python": 1, "native": 3, "general": 10}


def test_waiting_jobs_move_when_their_kind_is_learned():
    shares = Shares(4, 100, 2)
    add(shares, "one", 10).kind = "python"
    assert len(take_all(shares)) == 1
    assert shares.share("one").waiting == 9
