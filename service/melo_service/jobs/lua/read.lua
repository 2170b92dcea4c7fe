if field(args.id, 'owner') ~= args.owner then return {'job_not_found'} end
return found(args.id)
