-- Put before every script, after `common`: how much each owner stores.
--
-- melo:sizes:OWNER:live   hash  the bytes of each of an owner's live jobs, and their `total`
-- melo:sizes:OWNER:ended  hash  the same for its ended jobs; it expires with the last of them

-- About what a record and its entries in the indexes take.
local RECORD_BYTES = 1024

local function sizes_key(owner, status)
  return 'melo:sizes:' .. owner .. (is_live(status) and ':live' or ':ended')
end

local function refund(owner, status, id)
  local key = sizes_key(owner, status)
  local bytes = redis.call('HGET', key, id)
  if not bytes then return end
  redis.call('HDEL', key, id)
  if redis.call('HINCRBY', key, 'total', -bytes) <= 0 then redis.call('HDEL', key, 'total') end
end

local function charge(owner, status, id)
  local key = sizes_key(owner, status)
  if redis.call('HGET', key, id) then return end
  local input, result, plain_result, request = unpack(redis.call('HMGET', job_key(id),
    'input_bytes', 'result_stored_bytes', 'result_bytes', 'request_stored_bytes'))
  local bytes = RECORD_BYTES + (request or 0) + (is_live(status) and input or result or plain_result or 0)
  redis.call('HSET', key, id, bytes)
  redis.call('HINCRBY', key, 'total', bytes)
end

local function stored_by(owner)
  local function total(status) return redis.call('HGET', sizes_key(owner, status), 'total') or 0 end
  return total('queued') + total('succeeded')
end

-- The bytes in use, their limit (0 if there is none), and what an empty server uses; or nothing.
local function memory()
  if not may('INFO', 'memory') then return end
  local text = redis.call('INFO', 'memory')
  local function number(name) return tonumber(string.match(text, '\n' .. name .. ':(%d+)') or 0) end
  return number('used_memory'), number('maxmemory'), number('used_memory_startup')
end
