-- Put before every script, last: whether there is room for what `args.owner` wants to store.
-- The owner is one of `args.keys` API keys, which share by the rule of melo_service/shares.py.

-- The rest of the memory is kept for accepted jobs' results, and then for the broker.
local INPUT_MARK, RESULT_MARK = 0.7, 0.9

local function share_of(capacity)
  return args.keys > 1 and math.max(math.floor(capacity / (2 * args.keys)), 1) or 0
end

local function queue_objection()
  local share, waiting = share_of(args.max_queued), redis.call('ZCARD', QUEUED)
  if waiting < args.max_queued - (args.keys - 1) * share then return end
  local own = redis.call('ZCARD', index_key(args.owner, 'queued'))
  if args.keys > 1 and own >= share then return {'past_queue_share', own, share} end
  if waiting >= args.max_queued then return {'queue_full'} end
end

-- For `args.size` bytes, of which `args.remaining_bytes` are yet to be stored. They are an input,
-- or a result that takes the place of an input of `args.replaced_bytes`.
local function storage_objection()
  local replaced = args.replaced_bytes or 0
  if args.replaced_bytes and args.size <= replaced then return end
  local used, limit, used_when_empty = memory()
  if not limit or limit == 0 then return end
  local share = share_of(INPUT_MARK * limit)
  local ceiling = (args.replaced_bytes and RESULT_MARK or INPUT_MARK) * limit - (args.keys - 1) * share
  local needed = used + args.remaining_bytes
  for i = 2, #ARGV do needed = needed - #ARGV[i] end  -- This call's chunks are in both.
  if needed <= ceiling then return end

  unindex_expired(1000)
  local own = stored_by(args.owner)
  if args.keys > 1 and own - replaced + args.size <= share then
    return needed > RESULT_MARK * limit and {'others_fill_storage'} or nil
  end
  local room_when_empty = math.max(ceiling - used_when_empty - replaced, share)
  if args.size > room_when_empty then return {'never_fits', args.size, room_when_empty} end
  return args.keys > 1 and {'past_storage_share', args.size, own, share} or {'storage_full'}
end

-- Why a new job is not to be made: its idempotency key is in use, or there is no room.
local function objection()
  local earlier = args.idempotency_key ~= '' and redis.call('GET', args.idempotency_key)
  if earlier and field(earlier, 'id') then
    if field(earlier, 'fingerprint') ~= args.fingerprint then return {'idempotency_key_reused'} end
    return found(earlier)
  end
  return queue_objection() or storage_objection()
end
