from tests.policies.driver import load, request_headers, response_headers


def test_without_params_nothing_changes():
    assert request_headers(load("header-edit")) is None


def test_each_phase_gets_its_own_edits():
    policy = load(
        "header-edit",
        request={"set": {"X-Tier": "gold"}, "remove": ["Cookie"]},
        response={"remove": ["Server"]},
    )
    request, response = request_headers(policy), response_headers(policy)
    assert (request.headers_to_set, request.headers_to_remove) == ({"x-tier": "gold"}, ["cookie"])
    assert (response.headers_to_set, response.headers_to_remove) == ({}, ["server"])


def test_numbers_and_booleans_are_written_as_configured():
    policy = load("header-edit", request={"set": {"a": 50, "b": 0.5, "c": True}})
    assert request_headers(policy).headers_to_set == {"a": "50", "b": "0.5", "c": "true"}
