local refusal = objection()
if refusal or not commit_chunks(args.id, input_key(args.id)) then
  redis.call('UNLINK', staged_key(args.id))
  return refusal or {'chunks_lost'}
end
redis.call('HSET', job_key(args.id),
  'version', args.version, 'id', args.id, 'owner', args.owner, 'request_id', args.request_id,
  'model', args.model, 'method', args.method, 'status', 'queued', 'progress', 0, 'attempts', 0,
  'created_at', now, 'position', next_position(args.owner), 'retention', args.retention,
  'input_bytes', args.input_bytes, 'input_chunks', args.staged + #ARGV - 1, 'keys', args.keys,
  'lane', args.lane, 'estimate', args.estimate or 0,
  'idempotency_key', args.idempotency_key, 'fingerprint', args.fingerprint)
for _, name in ipairs({'report_token', 'request_sha256', 'file_sha256', 'callback_url'}) do
  if (args[name] or '') ~= '' then redis.call('HSET', job_key(args.id), name, args[name]) end
end
if args.request then
  for piece in string.gmatch(args.request, '%S+') do redis.call('RPUSH', request_key(args.id), piece) end
  redis.call('HSET', job_key(args.id), 'request_bytes', args.request_bytes,
    'request_stored_bytes', #args.request)
end
if args.idempotency_key ~= '' then redis.call('SET', args.idempotency_key, args.id) end
redis.call('ZADD', QUEUED, now, args.id)
join_line(args.id)
reindex(args.id, args.owner)
redis.call('HINCRBY', TOTALS, 'submitted', 1)
return found(args.id)
