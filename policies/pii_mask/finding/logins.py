"""Tells a login on a machine, as in `ssh deploy@db.example.org`, from an email address."""

import re

# This much text before a login is read. It fits an ssh command with four or five long options.
LOOK_BACK = 200
# More text could still make a path of what follows the colon.
UNFINISHED_PATH = re.compile(r":[\w.-]{0,64}\Z", re.ASCII)
PATH_REACH = 66

# Programs sign with these names, and cloud images log in with them.
_ACCOUNTS = re.compile(r"(?:do[_-]?not|no)[_-]?reply|root|ubuntu|ec2-user|azureuser", re.IGNORECASE)
# These are Google's service accounts, and a machine's own users.
_MACHINE_DOMAINS = (".gserviceaccount.com", ".localdomain", ".localhost")
# SSH names its algorithms like this: aes256-gcm@openssh.com.
_SSH_DOMAINS = ("@openssh.com", "@libssh.org")
# Version control has these accounts, as in git@example.org:repository.
_VCS_ACCOUNTS = ("git", "hg", "svn")
_PATH = re.compile(r":(?:[/~$]|[\w.-]{1,64}/|[\w.-]{1,60}\.git)", re.ASCII)
# A data source may have no scheme, as in user:secret@host:5432.
_PORT = re.compile(r":[0-9]{2,5}(?![\w.-])", re.ASCII)
_NEXT_USER = re.compile(r":[\w.-]{0,64}@", re.ASCII)
# A URL's password may hold any sign but those that end its authority. A variable may stand for either part.
_IN_URL = re.compile(r"://(?:[^\s/?#\"'<>,;|:]*|[^\s/?#\"'<>,;|:]*:(?!\d+[,;|])[^\s/\"'<>]*)\Z")
# Arguments are apart by spaces, by a shell's continued line, or as the strings of a list.
# Inside JSON, decoding takes the backslash of a continued line, and leaves the space before it.
_GAP = r"""(?:["']?(?:[ \t]|\\\r?\n|(?<= )\n)+["']?|["'],\s*["'])"""
_ARGUMENT = r"""[^\s"';|&\\]+"""
_VALUE = rf'(?:(?<=")[^"\s]* [^"\n]*(?=")|(?!-){_ARGUMENT})'
_COMMAND = r"(?<![\w-])"
# Only options stand before a login, so "ssh access for kim@example.org" has an address. These take a value.
_OPTION = rf"-(?:[A-Za-z]*[BbcDEeFIiJLlmOoPpRSWw]{_GAP}{_VALUE}|{_ARGUMENT})"
_SSH = re.compile(
    rf"{_COMMAND}(?:ssh|sftp|mosh|autossh|ssh-copy-id){_GAP}(?:{_OPTION}{_GAP}){{0,12}}"
    rf"(?:(?<=-J ){_ARGUMENT},)?\Z"
    r"""|(?:ProxyJump|_HOST|(?i:ssh_?(?:host|target|login|destination)))["']?[ =:]+["']?\Z"""
)
# Looking for these is many times quicker than the search that they spare.
_SSH_SIGNS = re.compile("ssh|mosh|Ssh|SSH|sftp|ProxyJump|_HOST")
_COPY = re.compile(
    rf"{_COMMAND}(?:scp|rsync|sshfs|git (?:clone|remote|fetch|pull|push))\b"
    r"(?:[^\n;|&]|\\\r?\n|(?<=[ ,])\n)*\Z"
)


def is_login(text: str, start: int, at: int, end: int) -> bool:
    """Whether `text[start:end]`, which has the form of an address with its @ at `at`, is no person's."""
    if _ACCOUNTS.fullmatch(text, start, at) or text.endswith(_MACHINE_DOMAINS, at, end):
        return True
    if text.endswith(_SSH_DOMAINS, at, end) and "-" in text[start:at]:
        return True
    before = text[start - LOOK_BACK : start] if start > LOOK_BACK else text[:start]
    if "://" in before and _IN_URL.search(before):
        # Only a user's name can be an address, as in smtp://kim%40example.org:secret@host.
        is_password = ":" in before.rpartition("://")[2]
        return is_password or (text[at] == "@" and not _NEXT_USER.match(text, end))
    if text[at] != "@":
        return False
    if text.startswith((":", "/"), end) and _has_path(before, text[start:at], text[end : end + PATH_REACH]):
        return True
    return bool(_SSH_SIGNS.search(before) and _SSH.search(before))


def _has_path(before: str, name: str, after: str) -> bool:
    if name in _VCS_ACCOUNTS or _PATH.match(after):
        return True
    return after[0] == ":" and bool(
        _COPY.search(before) or (before.endswith((":", "/")) and _PORT.match(after))
    )
