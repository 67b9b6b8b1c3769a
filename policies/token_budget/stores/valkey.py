"""The store that replicas share: Valkey or Redis. Each step is one script, and so is atomic.

token-budget:1:ACCOUNT:WINDOW_END   what was spent
token-budget:1:ACCOUNT:reserved     a sorted set of "AMOUNT CALL", scored by when each expires
token-budget:1:settled:CALL         a mark that the call was charged

Every key expires by itself, and the 1 in its name is the format's version.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from .store import Claim

_PREFIX = "token-budget:1"
# A server that is silent for this long counts as down. Chosen by hand; the URL's query can change it.
_TIMEOUT_SECONDS = 1.0
# A window's spending stays this long after its end, for a replica whose clock is behind.
_SKEW_SECONDS = 60

# Leases go by the server's clock, so that replicas need not agree on the time.
_SCRIPT = """
local step, call, lease, entries = ARGV[1], ARGV[2], tonumber(ARGV[3]), cjson.decode(ARGV[4])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

if step == 'settle' then
  -- A write whose answer was lost is sent again, and must not be charged twice.
  local is_first = redis.call('SET', KEYS[#KEYS], 1, 'NX', 'EX', 3600)
  for i, entry in ipairs(entries) do
    if is_first and entry.amount ~= '0' then
      redis.call('INCRBYFLOAT', KEYS[2 * i - 1], entry.amount)
      redis.call('EXPIRE', KEYS[2 * i - 1], entry.keep)
    end
    for _, member in ipairs(redis.call('ZRANGE', KEYS[2 * i], 0, -1)) do
      if string.sub(member, -#call) == call then redis.call('ZREM', KEYS[2 * i], member) end
    end
  end
  return false
end

if step == 'reserve' then
  local spent, is_full = {}, false
  for i, entry in ipairs(entries) do
    spent[i] = redis.call('GET', KEYS[2 * i - 1]) or '0'
    local used = tonumber(spent[i])
    for _, member in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2 * i], now, '+inf')) do
      used = used + tonumber(string.match(member, '%S+'))
    end
    is_full = is_full or used >= entry.limit
  end
  if is_full then return spent end
end

for i, entry in ipairs(entries) do
  -- This is the first write, since only that one is refused by a server whose memory is full.
  redis.call('ZADD', KEYS[2 * i], now + lease, entry.amount .. ' ' .. call)
  redis.call('ZREMRANGEBYSCORE', KEYS[2 * i], '-inf', now)
  if redis.call('PTTL', KEYS[2 * i]) < lease then redis.call('PEXPIRE', KEYS[2 * i], lease) end
end
return false
"""


class Valkey:
    def __init__(self, url: str) -> None:
        """It connects on first use, so a route starts even while the server is down."""
        scheme, _, rest = url.partition("://")
        try:
            self._client = redis.Redis.from_url(
                f"{scheme.replace('valkey', 'redis')}://{rest}",
                socket_timeout=_TIMEOUT_SECONDS,
                socket_connect_timeout=_TIMEOUT_SECONDS,
                retry=Retry(NoBackoff(), 0),
                protocol=2,
            )
        except ValueError:
            # The client's own message may quote a password.
            raise ValueError("store must be a file, or a valid redis://, rediss:// or unix:// URL") from None
        self._script = self._client.register_script(_SCRIPT)

    def reserve(self, claim: Claim, now: float) -> list[float] | None:
        spent = self._run("reserve", claim, now, self._client)
        return [float(each) for each in spent] if spent else None

    def renew(self, claims: Sequence[Claim], now: float) -> None:
        self._run_all("renew", claims, now)

    def settle(self, claims: Sequence[Claim], now: float) -> None:
        self._run_all("settle", claims, now)

    def close(self) -> None:
        self._client.close()

    def _run_all(self, step: str, claims: Sequence[Claim], now: float) -> None:
        with self._client.pipeline(transaction=False) as pipeline:
            for claim in claims:
                self._run(step, claim, now, pipeline)
            pipeline.execute()

    def _run(self, step: str, claim: Claim, now: float, client: Any) -> Any:
        keys, entries = [], []
        for each in claim.entries:
            keys += [f"{_PREFIX}:{each.account}:{each.window_end}", f"{_PREFIX}:{each.account}:reserved"]
            keep = math.ceil(each.window_end - now) + _SKEW_SECONDS
            entries.append({"amount": f"{each.amount:.0f}", "limit": each.limit, "keep": keep})
        arguments = [step, claim.id, str(int(claim.lease * 1000)), json.dumps(entries)]
        return self._script([*keys, f"{_PREFIX}:settled:{claim.id}"], arguments, client)
