-- Put before every script, after `common`: which waiting job runs next.
--
-- melo:line:LANE:OWNER  sorted set  an owner's waiting jobs in a lane, oldest first
-- melo:turns:LANE       sorted set  the owners who have any, by when each last had its turn
-- melo:queued:short     sorted set  those of melo:queued that are short, by when they joined
--
-- A lane is `short` or `long`. Jobs that an earlier release queued have none, and count as long.
-- They join their line when a message names them, or when a sweep finds messages missing.

local QUEUED_SHORT = 'melo:queued:short'
local microseconds = string.format('%.0f', clock[1] * 1e6 + clock[2])

local function line_key(lane, owner) return 'melo:line:' .. lane .. ':' .. owner end
local function turns_key(lane) return 'melo:turns:' .. lane end
local function lane_of(id) return field(id, 'lane') or 'long' end
local function first_of(key, most) return redis.call('ZRANGEBYSCORE', key, '-inf', '+inf', 'LIMIT', 0, most) end

-- Safe to repeat. A job that comes back has its old place, ahead of its owner's later jobs.
local function join_line(id)
  local status, owner, position, created_at =
    unpack(redis.call('HMGET', job_key(id), 'status', 'owner', 'position', 'created_at'))
  if status ~= 'queued' then return redis.call('ZREM', QUEUED, id) end
  local lane = lane_of(id)
  redis.call('ZADD', line_key(lane, owner), 'NX', position or created_at .. '000', id)
  redis.call('ZADD', turns_key(lane), 'NX', microseconds, owner)
  if lane == 'short' then redis.call('ZADD', QUEUED_SHORT, 'NX', now, id) end
end

local function leave_line(id, owner, lane)
  if redis.call('ZREM', line_key(lane, owner), id) == 0 then return end
  if lane == 'short' then redis.call('ZREM', QUEUED_SHORT, id) end
  if redis.call('ZCARD', line_key(lane, owner)) == 0 then redis.call('ZREM', turns_key(lane), owner) end
end

-- Done when a job starts and again when it stops, so that whoever came meanwhile goes first.
local function go_to_back(owner, lane) redis.call('ZADD', turns_key(lane), 'XX', microseconds, owner) end

-- The first job of the owner with the fewest running, and among those of the one whose turn it is.
local function next_job(lane, running_ids)
  local running = {}
  for _, id in ipairs(running_ids) do
    local owner = field(id, 'owner')
    if owner and lane_of(id) == lane then running[owner] = (running[owner] or 0) + 1 end
  end
  while true do
    local chosen
    for _, owner in ipairs(first_of(turns_key(lane), #running_ids + 1)) do
      if not chosen or (running[owner] or 0) < (running[chosen] or 0) then chosen = owner end
    end
    if not chosen then return end
    local id = first_of(line_key(lane, chosen), 1)[1]
    if not id then
      redis.call('ZREM', turns_key(lane), chosen)
    else
      leave_line(id, chosen, lane)
      redis.call('ZREM', QUEUED, id)
      -- During an upgrade, an earlier release may have started or cancelled it.
      if field(id, 'status') == 'queued' then return id, chosen end
    end
  end
end
