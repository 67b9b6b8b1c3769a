import random

import pytest

from policies.pii_mask.finding.detectors import (
    _NUMBER_KINDS,
    _NUMBER_START,
    _RULES,
    KINDS,
    Detector,
    context_before,
    read_patterns,
)
from tests.policies.test_pii_exemptions import HARMLESS, PERSONAL

DETECTOR = Detector(KINDS)
# The keys are put together here, so that secret scanners do not take this file for a leak.
PEM = "-----BEGIN RSA PRIVATE" + " KEY-----\n" + ("Ab3/" * 16 + "\n") * 3 + "-----END RSA PRIVATE KEY-----"
VALUES = {
    "email": [
        *("ada.l+news@mail.example.com", "josé@bücher.example", "иван@пример.рф", "kim@例子.中国"),
        *("sean.o'hara@example.org", "o\u2019hara@example.org", "kim%40example.org", "kim\uff20example.org"),
        *("k\u200bim@exam\u200bple.org", "2125550188@sms.example.com", "kim@[192.0.2.1]", "kim@163.com"),
        *("ada\\_l@example.com", "ada\\@example.com"),
        *("x@self.com", "a@b.co", "me@jo.studio", "j@acme.agency", "kim@np.edu.sg", "kim@gmail.con"),
    ],
    "card": [
        *(
            gap.join(["4111", "1111", "1111", "1111"])
            for gap in ["", " - ", ", ", "%20", *" -._/|\n\xa0\u2009\u2013\u200b"]
        ),
        *("3782-822463-10005", "5555555555554444", "2223003122003222", "6205 5000 0000 0000 004"),
        *("\uff14" + "\uff11" * 15, "\u0664" + "\u0661" * 15, " ".join("4111111111111111"), "4222222222222"),
    ],
    "phone": [
        *("+44 20 7946 0958", "+44 (0)20 7946 0958", "+1 (415) 555-0132", "+12125550188", "%2B12125550188"),
        *("(415) 555-0132", "415.555.0132", "1-800-555-0132", "212-555-0188x12", "212-555-0188 ext. 12"),
        *("212-5550188", "212_555_0188", "+(44) 20 7946 0958"),
        *(
            "256 512 1025",
            "256-512-1024",
            "(256) 512 1024",
            "+1 256 512 1024",
            "800 555 1000",
            "+ 44 20 7946 0958",
        ),
        *("212\u2011555\u20110188", "020 7946 0958", "01 99 00 12 34", "030 23125000", "090-1234-5678"),
        *(
            "(02) 5550 1234",
            "(11) 91234-5678",
            "0044 20 7946 0958",
            "(+33) 1 99 00 12 34",
            "+7 495 123-45-67",
        ),
    ],
    "ssn": [gap.join(["123", "45", "6789"]) for gap in "- ./_\xa0\u2011\u2013"],
    "iban": [
        "DE89370400440532013000",
        "GB82 WEST 1234 5698 7654 32",
        "gb82west12345698765432",
        "DE89 3704 0044\n0532 0130 00",
        "NO93-8601-1117-947",
    ],
    "ip": ["192.0.2.1", "2001:db8::1", "fe80::1", "::ffff:192.0.2.1", "2001:0db8:0:0:0:8a2e:370:7334"],
    "api_key": [
        *("sk-" + "proj-" + "aB3_" * 12, "AKIA" + "A1" * 8, "ghp_" + "aB3" * 12, "xoxb" + "-123-456-aB3aB3"),
        *(
            "eyJ" + "hbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln",
            "AIza" + "aB3-_" * 7,
            PEM,
            PEM.replace("\n", r"\n"),
        ),
    ],
}
EXAMPLES = [(kind, value) for kind, values in VALUES.items() for value in values]
LOOKALIKES = [
    *("4111111111111112", "0.4111111111111111", "a4111111111111111", "1700000000004", "1700000000000000007"),
    *("1234567890123456785", "550e8400-e29b-41d4-a716-446655440000", "41111111-1111-1111-1111-111111111111"),
    *("logo@2x.png", "icon@3x.webp", "react@18.2.0", "pkg@1.2.3-beta.rc", "git@github.com:team/repo.git"),
    *(
        "@ada.dev",
        "getty@tty1.service",
        "2024-01-15",
        "01-02-2024 10:30",
        "01.02.2024",
        "10:30:45",
        "1.2.3.4.5",
    ),
    *(
        "version 1.2.3.4",
        "v1.2.3.4",
        "256.1.1.1",
        "+40.712775",
        "3.14159265358979",
        "1,234,567,890",
        "2125550188",
    ),
    *(
        "123456789",
        "000-12-3456",
        "123.45 6789",
        "DE89370400440532013001",
        "a[1::2]",
        "std::vector",
        "Add::Face",
    ),
    *(
        "00:1a:2b:3c:4d:5e",
        "sk-learn-is-a-library-for-python",
        "d41d8cd98f00b204e9800998ecf8427e",
        "0.123 456 789",
    ),
    "2024-01-15T10:30:00+01:00",
    *("+@pytest.fixture", "-@app.get", "702-4567890-2345678", "IMG_312_456_7890_2.png", "INV-234-5678901"),
    *("iPhone 15 128 256", '"lastCall": 1700000000', '"function_call": 12345678'),
    *("256 512 1024", "128 256 512 1024 2048", "640/480/1024", "100 250 1000", "128 64 1024", "65536 32768"),
    *("4096 2048 1024 1088", "312.456 7890", "10:30:45.123 456 7890", '"GET / HTTP/1.1" 200 153 2041'),
    *('"GET / HTTP/1.1" 200 45 1234', "x@self.weight", "q@k.mean(0)", "A@np.linalg.inv(B)", "a@b.data"),
    *("0.857 438 2329", "1.648 777 2536", "n + 86400000", "n + 92.0/7875.0", "n + (2000 - 1972)"),
    *("X.T@X.values", "hidden@layer.weight", "this@MainActivity.finish()"),
]


def found(text, detector=DETECTOR):
    return [(kind, text[start:end]) for start, end, kind in detector.find(text)]


def streamed(detector, pieces):
    """Returns what a stream finds, and how many characters it held after each piece."""
    results, held, text, start, offset = [], [], "", 0, 0
    for piece in pieces:
        text += piece
        cut = detector.undecided_from(text, start)
        assert start <= cut <= len(text)
        results += [
            (offset + a, offset + b, kind) for a, b, kind in detector.find(text, start, cut) if a < cut
        ]
        held.append(len(text) - cut)
        dropped = cut - len(context_before(text, cut))
        text, start, offset = text[dropped:], cut - dropped, offset + dropped
    return results + [(offset + a, offset + b, kind) for a, b, kind in detector.find(text, start)], held


@pytest.mark.parametrize(("kind", "value"), EXAMPLES)
def test_a_value_is_found_whole_in_any_surroundings(kind, value):
    for before, after in [
        ("", ""),
        ("See ", ". Bye"),
        ("你好", "你好"),
        ("x='", "'"),
        ("so\u2014", "\u2014and"),
    ]:
        text = before + value + after
        assert found(text) == [(kind, value)]
        assert streamed(DETECTOR, text)[0] == list(DETECTOR.find(text))


@pytest.mark.parametrize("text", LOOKALIKES)
def test_a_lookalike_is_left_alone(text):
    assert found(f"See {text} here") == []


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("2024 4111 1111 1111 1111 123", ["4111 1111 1111 1111"]),
        ("4111 1111 1111 1111 12/29", ["4111 1111 1111 1111"]),
        ("4111111111111111|12|29", ["4111111111111111"]),
        ("+1 212 555 0188 4111 1111 1111 1111", ["+1 212 555 0188", "4111 1111 1111 1111"]),
        ('"phone_number": "2125550188"', ["2125550188"]),
        ('"customerPhone": "2125550188", "userSSN": 123456789', ["2125550188", "123456789"]),
        ('"phone2": "2125550188", "contactNumber": "2125550189"', ["2125550188", "2125550189"]),
        ("Phone (home): 2125550188, his number's 2125550189", ["2125550188", "2125550189"]),
        ('"phone": 2125550188.0, "total": 2125550188.0', ["2125550188"]),
        ("https://wa.me/12125550188", ["12125550188"]),
        ("kim@example.org_2024.pdf", ["kim@example.org"]),
        ("My SSN is 123456789.", ["123456789"]),
        ("BE68 5390 0754 7034 from here", ["BE68 5390 0754 7034"]),
        ("[2001:db8::1]:443 and 192.0.2.1:80", ["2001:db8::1", "192.0.2.1"]),
        ("git@example.org wrote", ["git@example.org"]),
        (r"one\n212-555-0188 q=ssn%20123-45-6789", ["212-555-0188", "123-45-6789"]),
        ("id 122000000000003, card: 122000000000003", ["122000000000003"]),
        ("8 (912) 345-67-89, 138 1234 5678", ["8 (912) 345-67-89", "138 1234 5678"]),
        ("98765 43210 or 07700900123", ["98765 43210", "07700900123"]),
        ("at +85.406647954, phone: +33.199001234", ["+33.199001234"]),
        ("phone: 256 512 1024, SSN 128 64 1024", ["256 512 1024", "128 64 1024"]),
        ("NY 10001 212 555 0188 212 555 0189", ["212 555 0188", "212 555 0189"]),
        ("kim@acme.studio(work)", ["kim@acme.studio"]),
        ("the RS256 JWT signing keypair", []),
        ("kim@example.org.pdf", ["kim@example.org"]),
    ],
)
def test_a_value_is_told_from_its_neighbours(text, values):
    assert [value for _, value in found(text)] == values


PATTERNS = {"staff": r"\bEMP-\d+\b", "code": r"(?i)^top|né(?:e|1 )*?\.$", "run": r"a*b|[[:upper:]]\pL{2}\d"}
FRAGMENTS = [
    *(value for _, value in EXAMPLES),
    *LOOKALIKES,
    *(text for text in HARMLESS + PERSONAL if len(text) < 200),
    *[
        *" .-@()+:'%\n10aé你\u200b\ud800",
        "phone: ",
        "card ",
        "ssn ",
        "EMP-",
        "git",
        "né",
        "Top",
        "\u200b" * 5,
        "a" * 70,
    ]
    * 5,
]


@pytest.mark.parametrize("seed", range(4))
def test_any_split_gives_the_same_result_as_the_whole(seed):
    rng = random.Random(seed)
    patterns = read_patterns(PATTERNS)
    for _ in range(150):
        detector = Detector(rng.sample(KINDS, rng.randint(1, len(KINDS))), patterns[: rng.randint(0, 3)])
        parts = rng.choices(FRAGMENTS, k=rng.randint(1, 12))
        text = "".join(part if rng.random() < 0.8 else part[: rng.randint(0, len(part))] for part in parts)
        cuts = sorted(rng.sample(range(len(text)), len(text) // rng.choice([1, 3, 20])))
        pieces = [text[a:b] for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]
        assert streamed(detector, pieces)[0] == list(detector.find(text)), text


@pytest.mark.parametrize(
    "prose",
    [
        "In| |202|4|,| we| sold| |12| boxes|,| and| it|'s| a| good| start|.| Call| me| at| |10| if| so|!",
        "今天|天气|很好|。|我们|去|公园|散步|吧",
    ],
)
def test_prose_waits_for_at_most_two_tokens(prose):
    tokens = prose.split("|")
    _, held = streamed(Detector(KINDS, read_patterns({"staff": r"EMP-\d+"})), tokens)
    for index, count in enumerate(held):
        assert count <= len("".join(tokens[max(0, index - 1) : index + 1])), tokens[: index + 1]


@pytest.mark.parametrize(
    "unit", ["a", "1", "a.", "a@", "4111 ", "+1", "\u200b", "1\u200b", "a@b.cc", "a:", "sk-"]
)
def test_hold_back_is_bounded(unit):
    assert max(streamed(DETECTOR, [unit * 100] * 30)[1]) < 700


def test_a_pattern_is_found_across_search_windows_and_in_characters():
    detector = Detector((), read_patterns({"staff": r"\bEMP-\d{6}\b"}))
    for padding in range(2030, 2065):
        assert found("é" * padding + " EMP-123456 xEMP-123456 EMP-1234567", detector) == [
            ("staff", "EMP-123456")
        ]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ({"a": "("}, "missing"),
        ({"a": r"(a)\1"}, "invalid escape"),
        ({"a": "a*"}, "empty text"),
        ({"a": "a(?i)*"}, "directly follow"),
        ({"a": r"(\w+-)+"}, "write a bound"),
        ({"a": r"\Qa\E"}, "not supported"),
    ],
)
def test_a_bad_pattern_is_refused_with_its_cause(value, cause):
    with pytest.raises(ValueError, match=cause):
        read_patterns(value)


@pytest.mark.parametrize("kind", _NUMBER_KINDS)
def test_no_rule_that_is_skipped_for_prose_can_begin_without_a_number(kind):
    others = [character for character in map(chr, range(0x250)) if not _NUMBER_START.match(character)]
    for rule in _RULES[kind]:
        for character in others:
            assert rule._compiled[1].match(character) is None
