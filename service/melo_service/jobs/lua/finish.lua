-- End the job with its result, or with `args.problem`.
if not holds_claim() then
  redis.call('UNLINK', staged_key(args.claim))
  return {'claim_lost'}
end
if args.problem then
  indexed(end_job, args.id, 'failed', args.problem)
  return {'ok'}
end
local refusal = storage_objection()
if refusal then
  redis.call('UNLINK', staged_key(args.claim))
  return refusal
end
if not commit_chunks(args.claim, result_key(args.id)) then return {'chunks_lost'} end
redis.call('HSET', job_key(args.id), 'progress', 1)
for name, value in pairs(args.fields) do redis.call('HSET', job_key(args.id), name, value) end
indexed(end_job, args.id, 'succeeded')
return {'ok'}
