-- End the job with its result, or with `args.problem`.
if not holds_claim() then
  redis.call('UNLINK', staged_key(args.claim))
  return {'claim_lost'}
end
if args.problem then
  indexed(end_job, args.id, 'failed', args.problem)
  return {'ok'}
end
if not has_room(#ARGV[2], RESULT_SHARE) then
  redis.call('UNLINK', staged_key(args.claim))
  return {'storage_full'}
end
if not commit_chunks(args.claim, result_key(args.id)) then return {'chunks_lost'} end
redis.call('HSET', job_key(args.id),
  'progress', 1, 'result_bytes', args.result_bytes, 'result_chunks', args.staged + 1)
indexed(end_job, args.id, 'succeeded')
return {'ok'}
