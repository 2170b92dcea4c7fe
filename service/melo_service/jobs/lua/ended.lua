-- Those of these jobs that have ended or are gone.
local ended = {}
for _, id in ipairs(args.ids) do
  local status = field(id, 'status')
  if status ~= 'queued' and status ~= 'running' then ended[#ended + 1] = id end
end
return ended
