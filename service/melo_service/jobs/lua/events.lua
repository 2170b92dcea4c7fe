-- Put before every script, ahead of `common`: the events that wait for their webhooks.
--
-- melo:event:ID                hash        a copy of the job's record as it ended, which outlives it
-- melo:events:ORIGIN:ENDPOINT  sorted set  an endpoint's events, by when each is next due
-- melo:events:ORIGIN           sorted set  an origin's endpoints, by their first event's time
-- melo:events                  sorted set  the origins, likewise
--
-- With these three levels, one receiver's backlog is never searched to find another's events.

local EVENTS = 'melo:events'

local function event_key(id) return 'melo:event:' .. id end

-- Digests, since a URL may hold a secret. An endpoint is a URL without its query.
local function receiver_of(url)
  return redis.sha1hex(string.match(url, '^%a+://[^/]+')), redis.sha1hex(string.match(url, '^[^?]+'))
end

-- Set the time at which an event is due, or with no `due` take it off the schedule.
local function schedule_event(id, origin, endpoint, due)
  local endpoints = EVENTS .. ':' .. origin
  for _, level in ipairs({{endpoints .. ':' .. endpoint, id}, {endpoints, endpoint}, {EVENTS, origin}}) do
    local key, member = unpack(level)
    if due then redis.call('ZADD', key, due, member) else redis.call('ZREM', key, member) end
    due = redis.call('ZRANGEBYSCORE', key, '-inf', '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]
  end
end

-- For a job that has just ended; false if it has no callback.
local function record_event(id, job, due)
  local url = redis.call('HGET', job, 'callback_url')
  if not url then return false end
  local origin, endpoint = receiver_of(url)
  redis.call('HSET', event_key(id), unpack(redis.call('HGETALL', job)))
  schedule_event(id, origin, endpoint, due)
  return true
end

