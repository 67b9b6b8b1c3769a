"""The default store: a SQLite file that the processes of one machine share.

Every later release must open format 1, of which tests/stored/ has a sample.
"""

import fcntl
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .store import Claim

FORMAT = 1
# SQLite keeps this number in the file's header, to tell whose file it is. It spells "TkBg".
_APPLICATION = 0x546B4267
_SCHEMA = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE spent (
        account TEXT, window_end INTEGER, amount REAL, PRIMARY KEY (account, window_end)
    ) WITHOUT ROWID;
    CREATE INDEX spent_by_end ON spent (window_end);
    CREATE TABLE reserved (
        account TEXT, call TEXT, amount REAL, expires REAL, PRIMARY KEY (account, call)
    ) WITHOUT ROWID;
    CREATE INDEX reserved_by_expiry ON reserved (expires);
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""
_BALANCE = """SELECT
    (SELECT total(amount) FROM spent WHERE account = :account AND window_end = :window_end),
    (SELECT total(amount) FROM reserved WHERE account = :account)"""
_CHARGE = """INSERT INTO spent VALUES (:account, :window_end, :amount)
    ON CONFLICT (account, window_end) DO UPDATE SET amount = amount + :amount"""
# All accounts' windows end at once, so each charge clears only some. Chosen by hand.
_CLEAR = """DELETE FROM spent WHERE (account, window_end) IN
    (SELECT account, window_end FROM spent WHERE window_end < ? LIMIT 200)"""
# How long another process may hold the file before that counts as an error. Chosen by hand.
_LOCK_SECONDS = 2.0


class Embedded:
    def __init__(self, path: Path) -> None:
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, _LOCK_SECONDS, isolation_level=None, check_same_thread=False)
            try:
                self._prepare(path)
            except BaseException:
                self._db.close()
                raise
        except (OSError, sqlite3.Error) as error:
            raise ValueError(f"cannot open the store {path}: {error}; set the param store") from None

    def _prepare(self, path: Path) -> None:
        # SQLite does not wait for its lock when it turns to WAL, so processes that start together take turns.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            if not self._db.execute("SELECT 1 FROM sqlite_master").fetchall():
                self._db.executescript(_SCHEMA)
            self._check_format(path)
            # A commit then survives the death of the process without waiting for the disk.
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        finally:
            os.close(folder)

    def _check_format(self, path: Path) -> None:
        if self._db.execute("PRAGMA application_id").fetchone() != (_APPLICATION,):
            raise ValueError(f"the store {path} is another program's database")
        if (found := self._db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise ValueError(f"the store {path} has format {found}, and this release reads format {FORMAT}")

    def reserve(self, claim: Claim, now: float) -> list[float] | None:
        with self._transaction():
            self._db.execute("DELETE FROM reserved WHERE expires <= ?", (now,))
            balances = [self._db.execute(_BALANCE, each._asdict()).fetchone() for each in claim.entries]
            if any(sum(balance) >= each.limit for balance, each in zip(balances, claim.entries, strict=True)):
                return [spent for spent, _ in balances]
            self._hold([claim], now)
        return None

    def renew(self, claims: Sequence[Claim], now: float) -> None:
        with self._transaction():
            self._hold(claims, now)

    def settle(self, claims: Sequence[Claim], now: float) -> None:
        with self._transaction():
            for claim in claims:
                for each in claim.entries:
                    self._db.execute(
                        "DELETE FROM reserved WHERE account = ? AND call = ?", (each.account, claim.id)
                    )
                    if each.amount:
                        self._db.execute(_CHARGE, each._asdict())
            self._db.execute(_CLEAR, (now,))

    def close(self) -> None:
        self._db.close()

    def _hold(self, claims: Sequence[Claim], now: float) -> None:
        rows = [(e.account, claim.id, e.amount, now + claim.lease) for claim in claims for e in claim.entries]
        self._db.executemany("REPLACE INTO reserved VALUES (?, ?, ?, ?)", rows)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield
