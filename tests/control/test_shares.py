from collections import Counter

from sidecar.control.profile import Profile
from sidecar.control.shares import CLASSES, PATIENCE, Job, Shares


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


def test_classes_are_served_in_order_and_none_starves():
    shares = Shares(1, 1, 2)
    for name in reversed(CLASSES):
        shares.share(name, name)
        add(shares, name, 100)
    order = []
    while job := shares.take():
        order.append(job.share.name)
        shares.finish(job)
    first = Counter(order[:100])
    assert order[:PATIENCE] == ["low-latency"] * PATIENCE
    assert first["low-latency"] > 70
    assert min(first["balanced"], first["precise"]) >= 100 // (2 * PATIENCE)
    assert order[-20:] == ["precise"] * 20


def test_under_a_flood_a_higher_class_holds_more_threads():
    shares = Shares(4, 100, 2)
    for name in CLASSES:
        shares.share(name, name)
        add(shares, name, 5000)
    running = take_all(shares)
    for _ in range(1000):
        shares.finish(running.pop(0))
        running += take_all(shares)
    held = [shares.share(name).threads for name in CLASSES]
    assert held[0] > held[1] > held[2] > 0


def test_computing_gives_way_to_a_higher_class_but_not_for_ever():
    shares = Shares(4, 100, 2)
    for name in ("low-latency", "precise"):
        shares.share(name, name)
        add(shares, name, 5, "python")
    assert [job.share.name for job in take_all(shares)] == ["low-latency"]
    for _ in range(PATIENCE):
        shares.age()
    assert [job.share.name for job in take_all(shares)] == ["precise"]
