-- Put before every script, after `turns`: the index from which an owner's jobs are listed.
--
-- melo:jobs:OWNER:STATUS  sorted set  job ids, by their records' `position`
-- melo:expiring           sorted set  OWNER:STATUS:ID of each ended job, by when it expires
--
-- A set of ended jobs expires with its last job, so nothing stays even if no script runs again.

local EXPIRING = 'melo:expiring'
local STATUSES = {'queued', 'running', 'succeeded', 'failed', 'cancelled'}

local function index_key(owner, status) return 'melo:jobs:' .. owner .. ':' .. status end
local function expiry_entry(owner, status, id) return owner .. ':' .. status .. ':' .. id end

-- The time in microseconds, but past all the owner's other jobs, so that no two positions tie.
local function next_position(owner)
  local position = clock[1] * 1e6 + clock[2]
  for _, status in ipairs(STATUSES) do
    local newest = redis.call('ZREVRANGEBYSCORE', index_key(owner, status), '+inf', '-inf',
      'WITHSCORES', 'LIMIT', 0, 1)[2]
    if newest then position = math.max(position, newest + 1) end
  end
  return string.format('%.0f', position)
end

local function unindex(owner, status, id)
  redis.call('ZREM', index_key(owner, status), id)
  if is_live(status) then return end
  redis.call('ZREM', EXPIRING, expiry_entry(owner, status, id))
  refund(owner, status, id)
end

local function unindex_expired(most)
  for _, entry in ipairs(redis.call('ZRANGEBYSCORE', EXPIRING, '-inf', now - 1, 'LIMIT', 0, most)) do
    unindex(string.match(entry, '^(.*):(.-):(.-)$'))
  end
end

-- File a job under its present status. Jobs from before the index have no position, and stay out.
local function reindex(id, owner)
  local status, position, expires_at =
    unpack(redis.call('HMGET', job_key(id), 'status', 'position', 'expires_at'))
  unindex(owner, 'queued', id)
  unindex(owner, 'running', id)
  if not is_live(status) then refund(owner, 'queued', id) end
  if not position then return end
  charge(owner, status, id)
  redis.call('ZADD', index_key(owner, status), position, id)
  if is_live(status) then return end
  unindex_expired(2)  -- More than are added, however rare the sweeps.
  redis.call('ZADD', EXPIRING, expires_at, expiry_entry(owner, status, id))
  for _, key in ipairs({index_key(owner, status), sizes_key(owner, status), EXPIRING}) do
    redis.call('PEXPIREAT', key, expires_at, 'NX')
    redis.call('PEXPIREAT', key, expires_at, 'GT')
  end
end

-- Call `change(id, ...)`, which sets the job's status, and keep the index and the lines in step.
local function indexed(change, id, ...)
  -- Read first, as an ended job may expire at once.
  local owner, status, lane = field(id, 'owner'), field(id, 'status'), lane_of(id)
  local outcome = change(id, ...)
  if status == 'queued' then leave_line(id, owner, lane) else go_to_back(owner, lane) end
  if outcome == 'queued' then join_line(id) end
  reindex(id, owner)
  return outcome
end
