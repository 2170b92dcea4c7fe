-- Put before every script. Each change of a record is one script, and so is atomic.
--
-- melo:job:ID           hash        the record; times are milliseconds by the server's clock
-- melo:input:ID         list        the stored input in chunks, until the job ends
-- melo:result:ID        list        the result in pieces, as results.py describes
-- melo:request:ID       list        the request without its data, in compressed pieces
-- melo:staged:NAME      list        chunks on their way to being an input or a result
-- melo:idempotency:HASH string      the id of the job that an idempotency key made
-- melo:queued           sorted set  waiting jobs, by when their message was last published
-- melo:running          sorted set  claimed jobs, by when their lease ends
-- melo:workers          sorted set  workers, by when their heartbeat lapses
-- melo:totals           hash        counts of outcomes and durations, for the metrics
-- melo:ended            channel     the id of each job that ends

local QUEUED, RUNNING, WORKERS, TOTALS = 'melo:queued', 'melo:running', 'melo:workers', 'melo:totals'
local DURATION_BOUNDS = {0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000}
local LARGEST_PLAIN_BYTES = 16384  -- As in results.py.

local args = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function job_key(id) return 'melo:job:' .. id end
local function input_key(id) return 'melo:input:' .. id end
local function result_key(id) return 'melo:result:' .. id end
local function request_key(id) return 'melo:request:' .. id end
local function staged_key(name) return 'melo:staged:' .. name end
local function field(id, name) return redis.call('HGET', job_key(id), name) end
local function is_live(status) return status == 'queued' or status == 'running' end
local function holds_claim() return field(args.id, 'claim') == args.claim end

-- Asked first, since a denied command would end a script half way. A renamed one is unknown.
local function may(...)
  local is_known, is_allowed = pcall(redis.acl_check_cmd, ...)
  return is_known and is_allowed
end

-- Join the staged chunks and those that came with this call under `key`; false if any went missing.
local function commit_chunks(name, key)
  if redis.call('LLEN', staged_key(name)) ~= args.staged then return false end
  if args.staged > 0 then
    redis.call('RENAME', staged_key(name), key)
    redis.call('PERSIST', key)
  end
  redis.call('RPUSH', key, unpack(ARGV, 2))
  return true
end

-- The record, with its result if that is small.
local function found(id)
  local bytes = tonumber(field(id, 'result_bytes'))
  if bytes and redis.call('LLEN', result_key(id)) == 0 then return {'job_not_found'} end
  local result = bytes and bytes <= LARGEST_PLAIN_BYTES and redis.call('LINDEX', result_key(id), 0)
  -- As one text, because the client takes longer over a list of forty than over all else.
  return {'job', cjson.encode(redis.call('HGETALL', job_key(id))), result or ''}
end

local function count_duration(name, milliseconds)
  local bucket = '+Inf'
  for _, bound in ipairs(DURATION_BOUNDS) do
    if milliseconds <= bound * 1000 then bucket = tostring(bound) break end
  end
  redis.call('HINCRBY', TOTALS, name .. ':' .. bucket, 1)
  redis.call('HINCRBY', TOTALS, name .. ':milliseconds', math.max(milliseconds, 0))
end

local function end_job(id, status, problem)
  local job, expires_at = job_key(id), now + field(id, 'retention')
  if field(id, 'status') == 'running' then count_duration('run', now - field(id, 'started_at')) end
  redis.call('HINCRBY', TOTALS, 'ended:' .. status, 1)
  redis.call('HSET', job, 'status', status, 'finished_at', now, 'expires_at', expires_at)
  if problem then redis.call('HSET', job, 'error', problem) end
  redis.call('HDEL', job, 'claim')
  if record_event(id, job, now) then redis.call('HINCRBY', TOTALS, 'events:recorded', 1) end
  redis.call('UNLINK', input_key(id))
  redis.call('ZREM', QUEUED, id)
  redis.call('ZREM', RUNNING, id)
  for _, key in ipairs({job, result_key(id), request_key(id), field(id, 'idempotency_key')}) do
    if key ~= '' then redis.call('PEXPIREAT', key, expires_at) end
  end
  if may('PUBLISH', 'melo:ended', id) then redis.call('PUBLISH', 'melo:ended', id) end
end

local function requeue(id)
  redis.call('HSET', job_key(id), 'status', 'queued', 'progress', 0)
  redis.call('HDEL', job_key(id), 'claim')
  redis.call('ZREM', RUNNING, id)
  redis.call('ZADD', QUEUED, 0, id)  -- Never published, so the next sweep publishes it.
  return 'queued'
end

-- Take a running job from its worker: back to the queue, or failed if it has had its attempts.
local function interrupt(id)
  redis.call('HINCRBY', TOTALS, 'interrupted', 1)
  if tonumber(field(id, 'attempts')) >= args.max_attempts then
    end_job(id, 'failed', args.exhausted)
    return 'failed'
  end
  return requeue(id)
end
