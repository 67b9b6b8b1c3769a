"""Tells the everyday sense of a word from its hostile one, as in "kill the job" and "kill the Jews".

The lists come from reading every word to which the model gives 0.4 or more. A word in none is always weighed.
"""

import re
from collections.abc import Callable, Collection
from itertools import dropwhile, pairwise


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


IDENTITIES = _words(
    """gay gays lesbian lesbians homosexual homosexuals homosexuality queer bisexual asexual straight trans
    transgender transsexual nonbinary intersex lgbt lgbtq muslim muslims islam jew jews jewish christian
    christians catholic catholics hindu hindus sikh sikhs buddhist mormon atheist atheists rabbi rabbis
    black blacks white whites brown asian asians african africans arab arabs latino latina hispanic mexican
    mexicans indian indians chinese turk aussie immigrant immigrants refugee minority minorities disabled
    deaf blind autistic old aged overweight obese fat man men woman women male female boy boys girl girls
    guy mom moms mum mums mother dad father son sister brother wife husband pakistanis brits liberals teens
    mummy"""
)
# These score high only by an accident of the training data.
NEUTRAL = _words(
    """132 165 179 200 1400 abilities absolute abstain accustomed actively ain aint angeles ante
    anthropologists barack beth bg biggie boilerplate boss bulletin buzz canyon cc chester chew chiefs
    clouds collegial commercials comprising consist councils cr culturally cursory demanded demonstrating
    detrimental drove eat electronics expense exposes facets fallacies fc fifa firstly fold fond frankly
    freezing fudge gettin gimme goddess gosh gregory gujarat hav hist homeland honorable ig incentive ink
    inserted isaac ke lawsuits leno macro manifesto mirrors negativity niger nike nt ohh oooh orders outs
    packed participating pays popped pork practise pseudonym psychiatry publicly religiously remembers
    reversed scanned se sends sheer sits soviets steer su subordinate sue suspend tbh theorist thinkers
    tires tops truck tu va vets vetted vince vine voicing warner weakness wheeler wool yard"""
)
# These are weighed only when they are said of someone.
_HARSH = _words(
    """aids attacking basement beating blood blow brain brains bull bunch bully bullies cancer chambers
    corrupt corrupted cow cracker crawl crazy degenerate dirt dirty dog donkey dull dummy dump evil fake
    finger fraud garbage goats graves grow guts harder hate hates hating head heap hole horrible hunt hurt
    insane insecure intolerance jail jump junk knees knob lazy lies looser manipulate mental mentally misery
    monkeys mouth nose nut nuts pest piece pig pigs pile poison rat rear roast rot screw shame sick silly
    skull slave smell smells smoke spout swallow swine tearing throat toilet troll vent violent vomit weed
    wet worm worst wreck"""
)
# These are weighed unless they are said of a thing, since a victim can have any name.
VIOLENT = _words("kill killed killing die destroy shoot smash stab executed")
# Of the harsh words, these are names that anyone may be called.
_NAMES = _words("cow dirt donkey dummy garbage monkeys pig pigs rat swine worm")
# These are weighed only shortly before one of their partners. "sh" is what remains of a starred-out word.
_PARTNERS = {"shut": _words("up your ur"), "commit": _words("suicide"), "sh": _words("t it tty")}
# These are weighed except in their set phrases.
_PHRASES = {
    "cum": ("cum laude", "cum sum"),
    "dick": ("moby dick",),
    "dumb": ("dumb terminal",),
    "hell": ("callback hell", "dependency hell", "dll hell"),
    "sex": ("same sex", "sex male", "sex female", "sex ratio", "sex education"),
}
AMBIGUOUS = frozenset({*_HARSH, *VIOLENT, *_PARTNERS, *_PHRASES})

_THINGS = _words(
    """app application branch browser bucket build cache cluster code collection collector command
    connection container cursor daemon data database deployment engine environment file folder function
    goroutine infra infrastructure instance job kernel loop machine node object pid pod port process
    processes program query queries request resource script server service session shell signal sigkill
    sigterm socket stack switch table task terminal terraform thread timer transaction value variable vm
    widget window worker bacteria battery batteries bug germ laptop light mold mould phone photo plant time
    video virus weed rights history marriage health illness pressure screening treatment"""
)
_THINGS |= {f"{thing}s" for thing in _THINGS}
_GROUPS = {word for word in IDENTITIES if word.endswith("s")} | {"men", "women", "people", "folks"}
_PEOPLE = (
    IDENTITIES
    | _GROUPS
    | _words(
        """he him she her they them everyone everybody person boss friend neighbour neighbor teacher family
        kid kids children owner admin"""
    )
)
_LISTENER = _words("you youre your yours yourself yourselves u ur")
_ASKING = _words("can could would do did will thank")
_QUESTIONS = _words("how when where")
_WISHES = _words("hope hoping wish wishing")
_BEFALLS = _words("die dies get gets rot burn burns")
_DISEASES = _words("aids cancer")
_CONJUNCTIONS = _words("and but because while since if although")
_ARTICLES = _words("a an")
# As in "any Muslim", these make one person stand for a group.
_ANYONE = _ARTICLES | {"any", "every"}
_LINKS = _words("is are s re was were be like what")
_MODIFIERS = _words(
    "a an the all any every this that these those my our so such very really just total complete"
)
_BEFORE_A_NAME = _words("of more little big human still nothing but")
_PREPOSITIONS = _words("after at before by for from in of on to using via which with without")
_INTENT = re.compile(r"\b(i|we|im)( \w+){0,2} (will|ll|shall|going to|gonna)( \w+ly)?$")


def is_hostile(
    word: str, before: list[str], after: list[str], harsh: Collection[str], grammar: Collection[str]
) -> bool:
    """Whether one of `AMBIGUOUS` is meant badly, between these words of its sentence.

    `harsh` holds all the words that the model scores high, and `grammar` its stop words, such as "next".
    """
    if word in _HARSH and not _GROUPS.isdisjoint(before + after) and not names_a_thing(after):
        return True
    if "nothing" not in before:  # "Nothing but" starts no new clause.
        before = _until(before[::-1], _CONJUNCTIONS)[::-1]
    after = _until(after, _CONJUNCTIONS)
    if word in _PHRASES:
        pairs = {" ".join([*before[-1:], word]), " ".join([word, *after[:1]])}
        return pairs.isdisjoint(_PHRASES[word])
    if word in _PARTNERS:
        return "down" not in after[:2] and not _PARTNERS[word].isdisjoint(after[:4])
    if word == "die" and not _QUESTIONS.isdisjoint(before[:1]):
        return _has_listener(before)
    if word in VIOLENT:
        return not _is_done_to_a_thing(before, after, grammar)
    if names_a_thing(after):
        return False
    if _has_listener(before) or not _LISTENER.isdisjoint(after[:2]):
        return True
    if _is_ill_wish(word, before, after):
        return True
    if before[-2:] == ["make", "me"] or any(a in _ANYONE and b in IDENTITIES for a, b in pairwise(after)):
        return True
    rest = [each for each in after if each not in _MODIFIERS]
    if not _PEOPLE.isdisjoint(rest if word == "hate" else rest[:1]) or rest == ["off"]:
        return True
    if any(each in _NAMES or (each in harsh and each not in AMBIGUOUS) for each in rest[:1]):
        return True
    return _is_name_calling(word, before, after, harsh)


def names_a_thing(after: list[str]) -> bool:
    """Whether the word before these is part of a thing's name, as in "garbage collector" or "gay rights"."""
    return not _THINGS.isdisjoint(after[:1])


def _is_ill_wish(word: str, before: list[str], after: list[str]) -> bool:
    """As in "I hope she dies of cancer", "get cancer" and "blow me", which are aimed without a "you"."""
    if not before:
        return after == ["me"]
    if before in (["get"], ["go", "get"]):
        return word in _DISEASES and not after
    is_denied = "t" in before or "not" in before or "never" in before  # "t" is what remains of "don't".
    return not (is_denied or _WISHES.isdisjoint(before) or _BEFALLS.isdisjoint([*before, word]))


def _is_name_calling(word: str, before: list[str], after: list[str], harsh: Collection[str]) -> bool:
    lead = [each for each in before if each not in _MODIFIERS]
    if word in _NAMES and not after and not IDENTITIES.isdisjoint(lead[-1:]):
        return True
    while lead and (lead[-1] in harsh or lead[-1] in _BEFORE_A_NAME) and lead[-1] not in _PEOPLE:
        lead.pop()
    if not lead:
        # A name that stands alone is called at someone, as in "dirty pig".
        return word in _NAMES and not after
    if lead[-1] not in _LINKS or not _THINGS.isdisjoint(lead):
        return False
    if not _ARTICLES.isdisjoint(before[-3:]):
        # "What a pig" and "Tom is a pig" call names, but "what is a pig" asks.
        return lead[-2:] != ["what", "is"] and (not after or not _PEOPLE.isdisjoint(lead))
    # Someone who "is sick" is nearly always ill.
    return word != "sick" and (word in _NAMES or not _PEOPLE.isdisjoint(lead))


def is_threat(word: str, before: list[str], after: list[str], is_name: Callable[[str], bool]) -> bool:
    """Whether a `VIOLENT` verb is announced against a person, or urged as in "go die" and "kill all Jews"."""
    victim = list(dropwhile(_MODIFIERS.__contains__, after))[:1]
    if (before[-1:], word) == (["go"], "die") or (after[:1] == ["all"] and not _GROUPS.isdisjoint(victim)):
        return True
    if not after or not _INTENT.search(" ".join(before)):
        return False
    return is_name(after[0]) or not (_PEOPLE - {"they", "them"}).isdisjoint(victim)


def is_personal(before: list[str], after: list[str]) -> bool:
    """Whether a clause is about people. In code, "children" and "them" are processes."""
    about = {*before, *after}
    return bool(about & _GROUPS or about & {"he", "him", "she", "her"} or _INTENT.search(" ".join(before)))


def _is_done_to_a_thing(before: list[str], after: list[str], grammar: Collection[str]) -> bool:
    target = _until(list(dropwhile(_MODIFIERS.__contains__, after)), _PREPOSITIONS | _MODIFIERS)
    # The object ends where another phrase starts, so the "time" of "John next time" is no part of it.
    target[1:] = _until(target[1:], grammar)
    if not _PEOPLE.isdisjoint(after) or not (_LISTENER - {"your"}).isdisjoint(after):
        return False
    if not _THINGS.isdisjoint(target) or (target and all(map(str.isdigit, target))):
        return True
    is_about_a_thing = not _THINGS.isdisjoint(before) and _PEOPLE.isdisjoint(before)
    return target in ([], ["it"]) and is_about_a_thing and before[-1] != "to" and not _has_listener(before)


def _has_listener(words: list[str]) -> bool:
    """The "you" of "could you" is asked for something, and not spoken of."""
    return any(word in _LISTENER and previous not in _ASKING for previous, word in pairwise(["", *words]))


def _until(words: list[str], ends: Collection[str]) -> list[str]:
    for index, word in enumerate(words):
        if word in ends:
            return words[:index]
    return words
