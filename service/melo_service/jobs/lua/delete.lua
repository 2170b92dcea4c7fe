-- Cancel a live job, or remove an ended one unless `args.keep_ended`.
if field(args.id, 'owner') ~= args.owner then return {'job_not_found'} end
if is_live(field(args.id, 'status')) then
  indexed(end_job, args.id, 'cancelled')
  return found(args.id)
end
if args.keep_ended then return found(args.id) end
redis.call('UNLINK', request_key(args.id))
unindex(args.owner, field(args.id, 'status'), args.id)
for _, key in ipairs({job_key(args.id), result_key(args.id), field(args.id, 'idempotency_key')}) do
  if key ~= '' then redis.call('UNLINK', key) end  -- An ACL rule for melo:* refuses the empty name.
end
return {'ok'}
