"""Tells an English word from one of another language that is spelt the same, as German "die" is.

It goes by word frequencies, on the Zipf scale: 4 is once in 100,000 words, and each step is ten times more.
"""

from collections.abc import Callable, Iterable, Mapping

# These are wordfreq's languages in Latin letters. The words of any other script never reach the model.
_LANGUAGES = "ca cs da de es fi fil fr hu id is it lt lv ms nb nl pl pt ro sh sk sl sv tr vi"
# Rarer words count as this. That leaves about 7,000 for each language, which are nine in ten of any text.
_RAREST = 4.0
# A language has a word of its own if it uses it three times as often as English does.
_OWN_WORD = 0.5
# So has the language that uses it most, down to a seventh as often, as with German "hell" and "dick". Most
# borrowed swear words are rarer than that.
_OWN_RARE_WORD = -0.85
# A neighbour that is 30 times more common in one of two languages is of that one, and one word says no more.
_CLEARLY = 1.5
# Nearly every clause of another language has a word that is ten times more common there than in English.
_FOREIGN = 1.0


class Languages:
    def __init__(self, harsh_words: Iterable[str], fold: Callable[[str], str]) -> None:
        self._english = _frequencies("en", fold)
        others = [_frequencies(name, fold) for name in _LANGUAGES.split()]
        # Text with none of these is English, which settles most text at once.
        self.foreign_words = {
            word
            for each in others
            for word, frequency in each.items()
            if frequency >= _RAREST + _FOREIGN and self._lean(word, each) >= _FOREIGN
        }
        self._owners = {word: owners for word in harsh_words if (owners := self._owners_of(word, others))}
        self.shared_words = frozenset(self._owners)

    def is_foreign(self, word: str, before: list[str], after: list[str]) -> bool:
        """Whether it stands among the words of a language that has it, with no English right beside it."""
        return any(
            all(self._lean(each, language) > -_CLEARLY for each in before[-2:] + after[:2])
            and sum(self._lean(each, language) for each in before + after) >= _CLEARLY
            for language in self._owners.get(word, ())
        )

    def _lean(self, word: str, language: Mapping[str, float]) -> float:
        gap = language.get(word, _RAREST) - self._english.get(word, _RAREST)
        return max(-_CLEARLY, min(_CLEARLY, gap))

    def _owners_of(self, word: str, languages: list[dict[str, float]]) -> list[dict[str, float]]:
        users = [language for language in languages if word in language]
        most = max((language[word] for language in users), default=0)
        # Frequencies this close differ by chance.
        return [
            each
            for each in users
            if self._lean(word, each) >= (_OWN_RARE_WORD if each[word] > most - 0.15 else _OWN_WORD)
        ]


def _frequencies(language: str, fold: Callable[[str], str]) -> dict[str, float]:
    # The library's other functions keep each whole list in memory for good.
    from wordfreq import available_languages, read_cBpack

    # Each band is a hundredth of a step below the one before, from 9 down.
    bands = read_cBpack(available_languages("small")[language])[: round(100 * (9 - _RAREST))]
    return {fold(word): 9 - n / 100 for n, band in reversed(list(enumerate(bands))) for word in band}
